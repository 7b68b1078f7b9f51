# The reaction is that of Seborg et al., example 2.5.
description: An exothermic stirred reactor, with up to three steady states
states:
  c: {default: 995 mol/m^3, min: 0, description: Concentration}
  T: {default: 288 K, min: 1, description: Temperature}
inputs:
  Q: {default: 25000 W, description: Heat removed}
  c_in: {default: 1000 mol/m^3, min: 0, disturbance: true, description: Inlet concentration}
  T_in: {default: 350 K, min: 0, disturbance: true, description: Inlet temperature}
  F: {default: 0.00166666666667 m^3/s, min: 0, disturbance: true, description: Flow through it}
parameters:
  V: {default: 0.1 m^3, min: 0, description: Volume}
  k0: {default: 1.2e9 1/s, min: 0, description: Frequency factor}
  E_R: {default: 8750 K, min: 0, description: Activation energy over R}
  dH: {default: -5e4 J/mol, description: Heat of reaction}
  rho: {default: 1000 kg/m^3, min: 0, description: Density}
  cp: {default: 239 J/(kg*K), min: 0, description: Specific heat}
equations:
  - r = k0*exp(-E_R/T)*c
  - c' = F*(c_in - c)/V - r
  - T' = F*(T_in - T)/V - dH*r/(rho*cp) - Q/(V*rho*cp)
