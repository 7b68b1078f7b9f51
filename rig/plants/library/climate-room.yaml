description: A room with a steam humidifier, which also warms it, and a heater
states:
  humidity: {default: 30 %, min: 0, description: Humidity added}
  rise_steam: {default: 2 K, description: Warming by the steam}
  rise_heater: {default: 5 K, description: Warming by the heater}
inputs:
  valve: {default: 0.5, min: 0, description: Opening of the steam valve}
  voltage: {default: 5 V, min: 0, description: Heater voltage}
parameters:
  K_h: {default: 60 %, description: Humidity from an open valve}
  K_steam: {default: 4 K, description: Warming from an open valve}
  K_heater: {default: 1 K/V, description: Warming per volt}
  tau_steam: {default: 60 s, min: 0, description: Lag of the steam}
  tau_heater: {default: 120 s, min: 0, description: Lag of the heater}
outputs:
  humidity: '%'
  rise: {unit: K, description: Rise in temperature}
equations:
  - tau_steam*humidity' = K_h*valve - humidity
  - tau_steam*rise_steam' = K_steam*valve - rise_steam
  - tau_heater*rise_heater' = K_heater*voltage - rise_heater
  - rise = rise_steam + rise_heater
