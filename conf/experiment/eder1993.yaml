# @package _global_
# The open questions of Eder-Hinterleitner (1993), on modelled ditches under the paper's field and instrument.
# Each list is varied in turn, with all else as usual.
study:
  name: eder1993
  scenes: 3
  size: 32.0 # m
  steps: 150 # of the descent
  usual_noise: 0.3 # nT: half of its variance from the instrument, and half from the topsoil
  usual_iron: 100.0 # pieces a hectare
  noise: [0.1, 1.0, 3.0]
  iron: [0.0, 300.0, 1000.0]
  contrast: [0.5, 0.8, 1.25, 2.0] # assumed over true
  inclination: [-15.0, -5.0, 5.0, 15.0] # degrees, assumed less true
  intensity: [0.9, 1.1] # assumed over true
