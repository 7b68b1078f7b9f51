description: An integrator with dead time, in the units of its channels
states:
  y: {default: 0, description: Output}
inputs:
  u: {default: 0, delay: delay, description: Input}
parameters:
  gain: {default: 1 1/s, description: Rate of y for a unit of u}
  delay: {default: 0 s, min: 0, description: Dead time}
equations:
  - y' = gain*u
