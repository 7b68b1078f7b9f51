description: A stirred reactor at one temperature, with a reaction of order n
states:
  c: {default: 50 mol/m^3, min: 0, description: Concentration}
inputs:
  c_in: {default: 100 mol/m^3, min: 0, description: Inlet concentration}
  F: {default: 1e-5 m^3/s, min: 0, disturbance: true, description: Flow through it}
parameters:
  V: {default: 0.001 m^3, min: 0, description: Volume}
  k: {default: 2e-4 1/s, min: 0, description: Rate constant at c_ref}
  n: {default: 2, min: 0, description: Order of the reaction}
  c_ref: {default: 1 mol/m^3, min: 0, description: Keeps the unit of k the same for any n}
equations:
  - V*c' = F*(c_in - c) - V*k*c_ref*(c/c_ref)^n
