name: Two tanks, one level sensor
plant:
  states: [upper, lower]
  inputs: [pump, aux]
  units: {upper: cm, lower: cm, pump: V, aux: V, feed: l/s, time: s}
  sample_time: 5
  operating_point: {upper: 10, lower: 10, pump: 3, aux: 1}
  A: [[0.8, 0.0], [0.2, 0.8]]
  B: [[0.6, 0], [0.0, 0.3]]
  parameters:
    gain: {B: [[0.6, 0], [0, 0]]}
  parameter_set:
    bounds: {gain: [-0.2, 0.2]}
  disturbance: {upper: 0.01, lower: 0.01}
  measured: [lower]
  noise: {lower: 0.1}
  loads:
    feed: {range: [-1, 1], rate: 0.05, B: {upper: 0.2}}
limits:
  upper: [0, 14]
  lower: [0, 15]
  pump: [0, 6]
  aux: [0, 2]
  moves: {pump: 1, aux: 0.3}
controller:
  horizon: 10
  Q: {lower: 1}
  move_suppression: {pump: 0.5, aux: 0.5}
simulation:
  x0: {upper: 10, lower: 10}
  true_parameters: {gain: 0.1}
  steps: 150
  setpoints: {10: {lower: 12}, 110: {lower: 15}}
  loads: {30: {feed: 0.8}}
  missing: {50: all, 58: []}
  manual: {70: {aux: 0.8}, 71: {aux: 0.6}, 95: {}}
  updates: {100: {limits: {lower: [0, 14]}}}
