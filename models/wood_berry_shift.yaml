# Eight hours on Wood & Berry's column (1973), in minutes. The ranges, limits and events are ours.
name: A shift on the Wood-Berry column
plant:
  inputs: [reflux, steam]
  outputs: [top, bottom]
  units: {top: wt %, bottom: wt %, reflux: lb/min, steam: lb/min, feed: lb/min, time: min}
  sample_time: 2
  operating_point: {top: 96, bottom: 0.5, reflux: 1.95, steam: 1.71, feed: 2.45}
  loads:
    feed: {range: [2.3, 2.6], rate: 0.005, measured: true}
    top load: {range: [-0.1, 0.1], rate: 0.001}
    bottom load: {range: [-0.1, 0.1], rate: 0.001}
  transfer_functions:
    top:
      reflux: {gain: [10.24, 15.36], time_constant: 16.7, dead_time: [0.5, 1.5]}
      steam: {gain: [-22.68, -15.12], time_constant: 21, dead_time: [2.5, 3.5]}
      feed: {gain: 3.8, time_constant: 14.9, dead_time: 8.1}
      top load: {gain: 1}
    bottom:
      reflux: {gain: [5.28, 7.92], time_constant: 10.9, dead_time: [6.5, 7.5]}
      steam: {gain: [-23.28, -15.52], time_constant: 14.4, dead_time: [2.5, 3.5]}
      feed: {gain: 4.9, time_constant: 13.2, dead_time: 3.4}
      bottom load: {gain: 1}
  noise: {top: 0.01, bottom: 0.01}
limits:
  top: [95.5, 97.2]
  bottom: [0, 1]
  reflux: [1.45, 2.45]
  steam: [1.21, 2.21]
  moves: {reflux: 0.05, steam: 0.05}
controller:
  guarantee: look_ahead
  horizon: 8
  Q: {top: 4, bottom: 1}
  move_suppression: {reflux: 20, steam: 20}
simulation:
  true_parameters: {top.reflux.gain: 15, top.steam.gain: -16, bottom.reflux.gain: 5.6, bottom.steam.gain: -22.5}
  steps: 240
  preview: 10
  setpoints:
    0: {top: 96, bottom: 0.5}
    15: {top: 96.5, bottom: 0.8}
    200: {top: 97, bottom: 0.3}        # the next grade, known 20 minutes ahead
  loads:
    0: {feed: 2.45, top load: 0.05, bottom load: -0.05}
    55: {feed: 2.57, bottom load: 0.05}
    115: {feed: 2.5}
  missing:                             # the top analyser is serviced while the feed rises
    50: [top]
    80: []
  manual:                              # the operator takes the steam valve
    105: {steam: null}
    145: {}
  updates:                             # the bottoms specification is tightened
    135: {limits: {bottom: [0, 0.7]}}
