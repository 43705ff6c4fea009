version: 1
name: Two tanks
plant:
  states: [upper, lower]
  inputs: [pump]
  units:
    upper: cm
    lower: cm
    pump: V
    time: s
  sample_time: 5.0
  operating_point:
    upper: 10.0
    lower: 10.0
    pump: 3.0
  A:
  - [0.8, 0.0]
  - [0.2, 0.8]
  B:
  - [0.6]
  - [0.0]
  parameters:
    gain:
      B:
      - [0.6]
      - [0.0]
    leak:
      offset:
        lower: -1.0
  parameter_set:
    bounds:
      gain: [-0.1, 0.1]
      leak: [0.0, 0.05]
  disturbance:
    upper: 0.01
    lower: 0.01
  outputs:
    total:
      upper: 1.0
      lower: 1.0
limits:
  upper: [0.0, 20.0]
  lower: [0.0, 15.0]
  pump: [0.0, 6.0]
  mixed:
    head:
      coefficients:
        upper: 1.0
        lower: -1.0
      high: 6.0
  moves:
    pump: [-1.0, 1.0]
  soft:
    lower: null
controller:
  horizon: 10
  Q:
    upper: 1.0
    lower: 1.0
  R: [0.1]
simulation:
  x0:
    upper: 8.0
    lower: 9.0
  true_parameters:
    gain: 0.05
    leak: 0.02
  steps: 16
  setpoints:
    10:
      total: 24.0
