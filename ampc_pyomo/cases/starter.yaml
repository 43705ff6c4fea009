# A starter case: a heated tank whose heater and heat loss are not known exactly.
# Replace it with your own plant. Then:  ampc check FILE,  ampc run FILE,  ampc compare FILE
version: 1

plant:
  states: [water, wall]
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
  # delay: 1                       # samples before an input acts

  # measured: [water]              # the states or outputs that have a sensor; by default every state
  # noise: {water: 0.05}           # each sensor's largest error
  # start_bounds: {wall: [40, 55]} # where unmeasured states can be at the start; by default they are at rest
  # loads:                         # outside signals, with the largest change per step; measured ones are fed forward
  #   draw: {range: [-1, 1], rate: 0.1, measured: false, B: {water: -0.1}}

limits:                            # [low, high], with null for an open side
  water: [null, 68]
  heater: [0, 10]
  # moves: {heater: 2}             # the largest change per step
  # soft: [water]                  # limits that may yield

controller:
  horizon: 10
  Q: {water: 1}                    # weights on the squared deviations of states or outputs
  R: {heater: 0.1}                 # and of the inputs
  # move_suppression: {heater: 1}  # and on the inputs' changes; with it, R may be left out
  # guarantee: look_ahead          # where the limits cannot be promised for ever

simulation:                        # the plant on which ampc run tries the controller
  x0: {water: 50, wall: 44}
  true_parameters: {heater gain: -0.12, heat loss: 0.1}
  steps: 60
  setpoints:                       # from each step on
    20: {water: 66}
    40: {water: 58}
  # loads: {30: {draw: 0.8}}
