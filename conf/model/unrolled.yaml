defaults:
  - _unrolled
  - _self_
name: unrolled
