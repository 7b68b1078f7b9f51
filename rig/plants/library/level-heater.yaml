description: A heated tank whose level varies too
states:
  h: {default: 0.1 m, min: 0, max: height, description: Level}
  T: {default: 32 degC, min: -273.15, max: T_boil, description: Temperature}
inputs:
  Q: {default: 500 W, description: Heating power}
  F_in: {default: 1e-5 m^3/s, min: 0, disturbance: true, description: Inflow}
  F_out: {default: 1e-5 m^3/s, min: 0, description: Pumped outflow}
  T_in: {default: 20 degC, disturbance: true, description: Inlet temperature}
parameters:
  A: {default: 0.01 m^2, min: 0, description: Cross-section}
  rho: {default: 1000 kg/m^3, min: 0, description: Density}
  cp: {default: 4184 J/(kg*K), min: 0, description: Specific heat}
  height: {default: 0.5 m, min: 0, description: Level at which it overflows}
  heel: {default: 1e-4 m, min: 0, description: Depth that still holds heat when it is dry}
  T_boil: {default: 100 degC, description: Temperature at which it boils}
equations:
  - A*h' = F_in - F_out
  - A*max(h, heel)*T' = F_in*(T_in - T) + Q/(rho*cp)
