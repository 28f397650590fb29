defaults:
  - _deconvolution
  - _self_
name: isra
iterations: 500
