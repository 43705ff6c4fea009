# A hot vessel is brought down by a cooling jacket that must not get cold enough to freeze its lining.
# Temperatures are in kelvin from the operating point, and a step is a minute. All numbers are this project's own.
name: Vessel with a jacket that must not overcool
plant:
  states: [jacket, vessel]
  inputs: [coolant]
  A: [[0.6, 0.05], [0.15, 0.85]]
  B: [[0.4], [0.0]]
  parameters:
    flow:             # the coolant's flow, as a departure from design
      A: [[-0.4, 0.0], [0.0, 0.0]]
      B: [[0.4], [0.0]]
    transfer:         # the heat transfer between vessel and jacket, likewise
      A: [[0.0, 0.05], [0.15, -0.15]]
  parameter_set:
    bounds:
      flow: [-0.3, 0.3]
      transfer: [-0.3, 0.3]
  units: {jacket: K, vessel: K, coolant: K}
limits:
  jacket: [-8, 30]
  vessel: [-30, 30]
  coolant: [-20, 20]
controller:
  horizon: 10
  Q: [0.01, 1]
  R: [0.01]
  K: [[-0.3, -0.15]]
simulation:
  x0: [10, 25]
  true_parameters: [0.25, -0.25]
  steps: 25
