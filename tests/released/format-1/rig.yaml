# A format-1 rig file with a little of everything. Later releases must load it unchanged.
name: Format 1
period: 2 s

devices:
  io: {protocol: modbus-rtu, port: {usb: "1A86:7523"}, baud: 19200, id: 3, timeout: 100 ms}

sensors:
  level:
    device: io
    reference: 30001
    type: uint16
    unit: cm
    scale: {raw: [4000, 20000], value: [0, 40]}
    valid: [-1, 41]
    fault_codes: [0xFFFF]
    max_age: 10 s
  water: {device: io, table: input, address: 4, type: float32, order: CDAB, unit: °C}

actuators:
  pump: {device: io, table: holding, address: 0, type: uint16, unit: L/min, scale: 0.001, range: [0, 6], safe: 0}
  lamp: {device: io, table: coil, address: 0, invert: true, safe: off}

limits:
  - {signal: level, above: 0.36 m}
  - {signal: level, rate: 60 cm/min, over: 4 s}
  - {signal: level, below: 2, hold: lamp}
  - {signal: level, while_off: pump, rises: 2}
  - {signal: level, responds_to: pump, by: 1, within: 1 min}
  - {longest_run: 2 h}

model:
  plant: gravity-tank
  parameters: {A: 150 cm^2, alpha: 1.118e-4}
  signals: {h: level, F_in: pump}
  operating_point: {h: 20 cm}

loops:
  hold: {type: pid, measure: level, drive: pump, kp: 0.3, ti: 100 s, td: 2 s}
  switch: {type: on-off, measure: level, drive: pump, hysteresis: 1 cm}

experiments:
  step:
    - {set: {pump: 3}, for: 1 min}
    - {set: {pump: 3.15}, for: 10 min}
  others:
    - {setpoint: {hold: {ramp: {from: 20, to: 22, over: 1 min}}}}
    - repeat: 2
      steps:
        - {set: {lamp: on, pump: 4}, until: {signal: level, above: 23}, timeout: 5 min}
        - {setpoint: {switch: 21}, for: 1 min}

virtual:
  parameters: {alpha: {between: [1.117e-4, 1.119e-4]}}
  start: {h: 20 cm}
  noise: {level: 0.02}
  sensors: {water: {value: 19.5}}
  faults: [{kind: cut-wire, sensor: level, at: 299 s, for: 2 s}]
