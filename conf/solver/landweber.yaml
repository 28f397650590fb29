defaults:
  - _deconvolution
  - _self_
name: landweber
iterations: 500
