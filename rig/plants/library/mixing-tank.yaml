description: A stirred tank that blends its inflow
states:
  c: {default: 100 mol/m^3, min: 0, description: Concentration}
inputs:
  c_in: {default: 100 mol/m^3, min: 0, description: Inlet concentration}
  F: {default: 1e-5 m^3/s, min: 0, disturbance: true, description: Flow through it}
parameters:
  V: {default: 0.001 m^3, min: 0, description: Volume}
equations:
  - V*c' = F*(c_in - c)
