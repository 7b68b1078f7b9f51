description: A tank with a pump on its outlet, whose level integrates
states:
  h: {default: 0.2 m, min: 0, max: height, description: Level}
inputs:
  F_in: {default: 5e-5 m^3/s, min: 0, description: Inflow}
  F_out: {default: 5e-5 m^3/s, min: 0, description: Pumped outflow}
parameters:
  A: {default: 0.015 m^2, min: 0, description: Cross-section}
  height: {default: 0.5 m, min: 0, description: Level at which it overflows}
equations:
  - A*h' = F_in - F_out
