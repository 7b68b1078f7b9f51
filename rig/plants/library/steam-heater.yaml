description: A tank heated by a steam coil, with a sensor down the outlet pipe
states:
  T: {default: 49 degC, min: -273.15, description: Temperature}
inputs:
  T_steam: {default: 110 degC, description: Steam temperature}
  T_in: {default: 20 degC, disturbance: true, description: Inlet temperature}
  F: {default: 1e-5 m^3/s, min: 0, disturbance: true, description: Flow through it}
parameters:
  V: {default: 0.001 m^3, min: 0, description: Volume}
  rho: {default: 1000 kg/m^3, min: 0, description: Density}
  cp: {default: 4184 J/(kg*K), min: 0, description: Specific heat}
  UA: {default: 20 W/K, min: 0, description: Heat transfer coefficient of the coil}
  pipe_length: {default: 2 m, min: 0, description: Distance to the second sensor}
  pipe_area: {default: 5e-5 m^2, min: 0, description: Cross-section of the pipe}
outputs:
  T: degC
  T_pipe: {unit: degC, delay: pipe_length*pipe_area/F, description: Temperature down the pipe}
equations:
  - V*rho*cp*T' = F*rho*cp*(T_in - T) + UA*(T_steam - T)
  - T_pipe = T
