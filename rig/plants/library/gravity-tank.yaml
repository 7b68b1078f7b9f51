description: A tank that drains through an orifice
states:
  h: {default: 0.2 m, min: 0, max: height, description: Level}
inputs:
  F_in: {default: 5e-5 m^3/s, min: 0, description: Inflow}
  valve: {default: 1, min: 0, description: Opening of the outlet}
parameters:
  A: {default: 0.015 m^2, min: 0, description: Cross-section}
  alpha: {default: 1.118e-4 m^2.5/s, min: 0, description: Outflow coefficient}
  height: {default: 0.5 m, min: 0, description: Level at which it overflows}
equations:
  - A*h' = F_in - valve*alpha*sqrt(h)
