version: 1
name: Two tanks
plant:
  states: [upper, lower]
  inputs: [pump]
  units: {upper: cm, lower: cm, pump: V, time: s}
  sample_time: 5
  operating_point: {upper: 10, lower: 10, pump: 3}
  A: [[0.8, 0.0], [0.2, 0.8]]
  B: [[0.6], [0.0]]
  parameters:
    gain: {B: [[0.6], [0.0]]}
    leak: {offset: {lower: -1}}
  parameter_set:
    bounds: {gain: [-0.1, 0.1], leak: [0, 0.05]}
  disturbance: {upper: 0.01, lower: 0.01}
  outputs:
    total: {upper: 1, lower: 1}
limits:
  upper: [0, 20]
  lower: [0, 15]
  pump: [0, 6]
  mixed:
    head: {coefficients: {upper: 1, lower: -1}, high: 6}
  moves: {pump: 1}
  soft: [lower]
controller:
  horizon: 10
  Q: {upper: 1, lower: 1}
  R: [0.1]
simulation:
  x0: {upper: 8, lower: 9}
  true_parameters: {gain: 0.05, leak: 0.02}
  steps: 40
  setpoints:
    10: {total: 24}
