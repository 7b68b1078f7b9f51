# The defaults give the dynamics of the simulator in the tclab package, which has no radiation.
description: The Temperature Control Lab, with two heaters and two lagging sensors
states:
  H1: {default: 21 degC, min: -273.15, description: Heater 1}
  H2: {default: 21 degC, min: -273.15, description: Heater 2}
  T1: {default: 21 degC, min: -273.15, description: Sensor 1}
  T2: {default: 21 degC, min: -273.15, description: Sensor 2}
inputs:
  Q1: {default: 0 %, min: 0, max: 100, description: Power to heater 1}
  Q2: {default: 0 %, min: 0, max: 100, description: Power to heater 2}
parameters:
  C: {default: 2 J/K, min: 0, description: Heat capacity of a heater}
  alpha1: {default: 0.06993007 W/%, min: 0, description: Strength of heater 1}
  alpha2: {default: 0.03496503 W/%, min: 0, description: Strength of heater 2}
  UA: {default: 0.1 W/K, min: 0, description: Loss to the room}
  UA12: {default: 0.02 W/K, min: 0, description: Transfer between the heaters}
  tau_sensor: {default: 140 s, min: 0, description: Lag of a sensor}
  T_amb: {default: 21 degC, description: Room temperature}
  emissivity: {default: 0, min: 0, max: 1, description: For radiation}
  area: {default: 0.001 m^2, min: 0, description: Surface that faces the room}
  area12: {default: 2e-4 m^2, min: 0, description: Surface that faces the other heater}
  sigma: {default: 5.67e-8 W/(m^2*K^4), min: 0, description: Stefan-Boltzmann constant}
outputs:
  T1: degC
  T2: degC
equations:
  - glow1 = emissivity*sigma*((H1 + 273.15)^4 - (T_amb + 273.15)^4)
  - glow2 = emissivity*sigma*((H2 + 273.15)^4 - (T_amb + 273.15)^4)
  - across = UA12*(H1 - H2) + area12*(glow1 - glow2)
  - C*H1' = alpha1*Q1 - UA*(H1 - T_amb) - area*glow1 - across
  - C*H2' = alpha2*Q2 - UA*(H2 - T_amb) - area*glow2 + across
  - tau_sensor*T1' = H1 - T1
  - tau_sensor*T2' = H2 - T2
