defaults:
  - _radar
  - _self_
name: gray
