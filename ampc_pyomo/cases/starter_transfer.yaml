# A starter case: a steam heater whose gain, lag and dead time are not known exactly.
# Replace it with your own plant. Then:  ampc check FILE,  ampc run FILE,  ampc compare FILE
# Or fit the transfer functions to a step test:  ampc identify FILE LOG.csv
version: 1

plant:
  inputs: [valve]
  outputs: [temperature]
  units: {temperature: °C, valve: "%", flow: m³/h, fouling: °C, time: min}
  sample_time: 1

  # The transfer functions act on deviations from this steady state. All else in the file is absolute.
  operating_point: {temperature: 70, valve: 40, flow: 12}
  loads:                           # outside signals, each with its range and its largest change per sample
    flow: {range: [11, 13], rate: 0.05, measured: true}
    fouling: {range: [-1, 1], rate: 0.005}

  # By output, then by input or load. A value is a number, or a range [low, high].
  # An entry may also have second_time_constant or damping, lead, and integrating: true.
  transfer_functions:
    temperature:
      valve: {gain: [0.4, 0.6], time_constant: [6, 9], dead_time: [2, 3.5]}
      flow: {gain: -0.8, time_constant: 5, dead_time: 2}
      fouling: {gain: 1}

  noise: {temperature: 0.05}       # the largest measurement error

limits:                            # [low, high], with null for an open side
  temperature: [60, 80]
  valve: [0, 100]
  moves: {valve: 5}                # the largest change per step
  # soft: [temperature]            # limits that may yield

controller:
  horizon: 10                      # moves; the outputs are predicted until they have settled
  Q: {temperature: 1}              # weights on the squared errors; an output without one stays within its limits
  move_suppression: {valve: 0.2}   # and on the squared moves
  # guarantee: look_ahead          # where no controller can keep the limits for ever

simulation:                        # the plant on which ampc run tries the controller
  true_parameters: {temperature.valve.gain: 0.57, temperature.valve.dead_time: 3.2}   # others lie at their centres
  steps: 100
  setpoints:                       # from each step on
    5: {temperature: 78}
    60: {temperature: 66}
  loads:
    30: {flow: 12.8, fouling: -0.3}
