description: A damped second-order lag with dead time, in the units of its channels
states:
  y: {default: 0, description: Output}
  rate: {default: 0 1/s, description: How fast it changes}
inputs:
  u: {default: 0, delay: delay, description: Input}
parameters:
  gain: {default: 1, description: Change of y for a unit change of u}
  tau: {default: 10 s, min: 0, description: Time constant}
  zeta: {default: 0.5, description: Damping ratio}
  delay: {default: 0 s, min: 0, description: Dead time}
  offset: {default: 0, description: Where y rests when u is 0}
outputs:
  y:
equations:
  - y' = rate
  - tau^2*rate' = gain*u + offset - y - 2*zeta*tau*rate
