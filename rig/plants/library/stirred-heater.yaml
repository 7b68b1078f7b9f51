description: A stirred tank with an electric heater and a flow through it
states:
  T: {default: 32 degC, min: -273.15, max: T_boil, description: Temperature}
inputs:
  Q: {default: 500 W, description: Heating power}
  T_in: {default: 20 degC, disturbance: true, description: Inlet temperature}
  F: {default: 1e-5 m^3/s, min: 0, disturbance: true, description: Flow through it}
parameters:
  V: {default: 0.001 m^3, min: 0, description: Volume}
  rho: {default: 1000 kg/m^3, min: 0, description: Density}
  cp: {default: 4184 J/(kg*K), min: 0, description: Specific heat}
  UA: {default: 0 W/K, min: 0, description: Heat loss coefficient}
  T_amb: {default: 20 degC, description: Room temperature}
  T_boil: {default: 100 degC, description: Temperature at which it boils}
equations:
  - V*rho*cp*T' = F*rho*cp*(T_in - T) + Q - UA*(T - T_amb)
