# Two small tanks in series, both of which overflow. Levels are in the sensor's volts.
name: Cascaded tanks
period: 4 s
devices: {io: {protocol: modbus-tcp, host: 127.0.0.1}}
sensors: {level: {device: io, table: input, address: 0, type: float32, unit: V}}
actuators:
  pump: {device: io, table: holding, address: 0, type: float32, unit: V, range: [0, 10], safe: 0}
model:
  plant:
    states:
      upper: {default: 5, min: 0, max: 10}
      lower: {default: 5, min: 0, max: rim}
    inputs: {u: {default: 3}}
    parameters:
      k_pump: {default: 0.05, min: 0}
      u_start: {default: 0.5, description: Voltage at which the pump starts to deliver}
      k_upper: {default: 0.05, min: 0}
      k_lower: {default: 0.05, min: 0}
      ratio: {default: 1, min: 0, description: Size of the upper tank over that of the lower}
      caught: {default: 0.5, min: 0, description: Share of the spill that lands in the lower tank}
      rim: {default: 11, min: 0}
      bow: {default: 0, description: Curvature of the sensor}
      twist: {default: 0, description: Its cubic term}
    outputs: [y]
    equations:
      - inflow = k_pump*max(u - u_start, 0)
      - across = k_upper*sqrt(upper)
      - spill = if(upper >= 10, max(inflow - across, 0), 0)
      - upper' = inflow - across
      - lower' = ratio*(across + caught*spill) - k_lower*sqrt(lower)
      - y = min(lower + bow*(lower - 6)^2 + twist*(lower - 6)^3, 10)
  signals: {u: pump, y: level}
