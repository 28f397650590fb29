defaults:
  - _deconvolution
  - _self_
name: admm
iterations: 60
