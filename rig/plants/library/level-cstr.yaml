# The reaction is that of Seborg et al., example 2.5.
description: An exothermic stirred reactor whose volume varies too
states:
  c: {default: 995 mol/m^3, min: 0, description: Concentration}
  T: {default: 288 K, min: 1, description: Temperature}
  V: {default: 0.1 m^3, min: 0, max: capacity, description: Volume}
inputs:
  Q: {default: 25000 W, description: Heat removed}
  c_in: {default: 1000 mol/m^3, min: 0, disturbance: true, description: Inlet concentration}
  T_in: {default: 350 K, min: 0, disturbance: true, description: Inlet temperature}
  F_in: {default: 0.00166666666667 m^3/s, min: 0, disturbance: true, description: Inflow}
  F_out: {default: 0.00166666666667 m^3/s, min: 0, description: Pumped outflow}
parameters:
  k0: {default: 1.2e9 1/s, min: 0, description: Frequency factor}
  E_R: {default: 8750 K, min: 0, description: Activation energy over R}
  dH: {default: -5e4 J/mol, description: Heat of reaction}
  rho: {default: 1000 kg/m^3, min: 0, description: Density}
  cp: {default: 239 J/(kg*K), min: 0, description: Specific heat}
  capacity: {default: 0.2 m^3, min: 0, description: Volume at which it overflows}
  heel: {default: 1e-6 m^3, min: 0, description: Volume that is left when it is dry}
equations:
  - r = k0*exp(-E_R/T)*c
  - c' = F_in*(c_in - c)/max(V, heel) - r
  - T' = F_in*(T_in - T)/max(V, heel) - dH*r/(rho*cp) - Q/(max(V, heel)*rho*cp)
  - V' = F_in - F_out
