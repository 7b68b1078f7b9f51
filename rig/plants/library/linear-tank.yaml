description: A tank whose outflow is proportional to its level
states:
  h: {default: 0.2 m, min: 0, max: height, description: Level}
inputs:
  F_in: {default: 5e-5 m^3/s, min: 0, description: Inflow}
parameters:
  A: {default: 0.015 m^2, min: 0, description: Cross-section}
  R: {default: 4000 s/m^2, min: 0, description: Outlet resistance}
  height: {default: 0.5 m, min: 0, description: Level at which it overflows}
equations:
  - A*h' = F_in - h/R
