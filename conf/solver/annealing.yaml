defaults:
  - _surface
  - _self_
name: annealing
steps: 60
