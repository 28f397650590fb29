defaults:
  - _bescoby
  - _self_
name: bescoby
