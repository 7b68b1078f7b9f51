description: A lag with dead time, in the units of its channels
states:
  y: {default: 0, description: Output}
inputs:
  u: {default: 0, delay: delay, description: Input}
parameters:
  gain: {default: 1, description: Change of y for a unit change of u}
  tau: {default: 10 s, min: 0, description: Time constant}
  delay: {default: 0 s, min: 0, description: Dead time}
  offset: {default: 0, description: Where y rests when u is 0}
equations:
  - tau*y' = gain*u + offset - y
