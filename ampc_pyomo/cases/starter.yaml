# A starter case: a heated tank whose heater and heat loss are not known exactly.
# Replace it with your own plant. Then:  ampc check FILE,  ampc run FILE,  ampc compare FILE
version: 1

plant:
  states: [water, wall]            # all states are measured
  inputs: [heater]
  units: {water: °C, wall: °C, heater: kW, time: s}
  sample_time: 10
  # time: continuous               # if the matrices give dx/dt and not the next state

  # The matrices act on deviations from this steady state. All else in the file is absolute.
  operating_point: {water: 60, wall: 50, heater: 5}
  A:                               # next x = A x + B u
  - [0.85, 0.10]
  - [0.15, 0.70]
  B:
  - [0.5]
  - [0.0]

  # What is uncertain. Each parameter's value multiplies its own A, B and offset, which add to those above.
  parameters:
    heater gain:
      B: [[0.5], [0.0]]
    heat loss:
      A: [[0.0, 0.0], [0.0, -0.15]]
  parameter_set:
    bounds:                        # or a radius, or vertices
      heater gain: [-0.2, 0.2]
      heat loss: [-0.2, 0.2]

  disturbance: {water: 0.02, wall: 0.02}   # the most that anything else moves a state in one step
  # noise: {water: 0.01}           # the largest measurement error
  # delay: 1                       # samples before an input acts

limits:                            # [low, high], with null for an open side
  water: [null, 68]
  heater: [0, 10]
  # moves: {heater: 2}             # the largest change per step
  # soft: [water]                  # limits that may yield

controller:
  horizon: 10
  Q: {water: 1}                    # weights on the squared deviations of the states
  R: {heater: 0.1}                 # and of the inputs

simulation:                        # the plant on which ampc run tries the controller
  x0: {water: 50, wall: 44}
  true_parameters: {heater gain: -0.12, heat loss: 0.1}
  steps: 60
  setpoints:                       # from each step on
    20: {water: 66}
    40: {water: 58}
