description: Two tanks side by side, joined at the bottom
states:
  h1: {default: 0.25 m, min: 0, max: height, description: Level in tank 1}
  h2: {default: 0.15 m, min: 0, max: height, description: Level in tank 2}
inputs:
  F1: {default: 5e-5 m^3/s, min: 0, description: Inflow to tank 1}
  F2: {default: 0 m^3/s, min: 0, description: Inflow to tank 2}
parameters:
  A1: {default: 0.015 m^2, min: 0, description: Cross-section of tank 1}
  A2: {default: 0.015 m^2, min: 0, description: Cross-section of tank 2}
  alpha12: {default: 1.6e-4 m^2.5/s, min: 0, description: Flow coefficient between them}
  alpha2: {default: 1.3e-4 m^2.5/s, min: 0, description: Outflow coefficient of tank 2}
  height: {default: 0.5 m, min: 0, description: Level at which it overflows}
equations:
  - q = alpha12*sign(h1 - h2)*sqrt(abs(h1 - h2))
  - A1*h1' = F1 - q
  - A2*h2' = F2 + q - alpha2*sqrt(h2)
