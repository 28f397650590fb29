defaults:
  - _deconvolution
  - _self_
name: wiener
