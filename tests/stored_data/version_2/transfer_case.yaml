version: 1
name: Unnamed case
plant:
  inputs: [u]
  outputs: [y]
  sample_time: 1.0
  loads:
    d:
      range: [-0.1, 0.1]
      rate: 0.002
  transfer_functions:
    y:
      u:
        gain: [0.8, 1.2]
        time_constant:
          nominal: 1.0
          e: 0.1
        dead_time: 0.5
      d:
        gain: 1.0
  parameter_set:
    bounds:
      e: [-1.0, 1.0]
  noise:
    y: 0.01
limits:
  y: [null, 1.0]
  u: [-2.0, 2.0]
  moves:
    u: [-0.6, 0.6]
controller:
  horizon: 3
  Q: [1]
  move_suppression: [0.1]
simulation:
  true_parameters:
    y.u.gain: 1.2
  steps: 12
  setpoints:
    0:
      y: 1.0
