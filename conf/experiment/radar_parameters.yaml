# @package _global_
# How filter length, damping and noise change minimum-entropy deconvolution, on a modelled tell.
# Each list is varied in turn, with the other two held at their `usual` values.
study:
  name: radar_parameters
  taps: [2, 5, 21, 41, 81]
  damping: [1.0e-6, 1.0e-4, 1.0e-2, 1.0]
  noise: [0.001, 0.01, 0.1, 0.5] # share of the echoes' rms
  usual:
    taps: 21
    damping: 1.0e-4
    noise: 0.01
  pulse: ringing # or swelling, or ricker
  frequency: 400.0 # MHz
