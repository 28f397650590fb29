defaults:
  - _surface
  - _self_
name: descent
