defaults:
  - _anysite
  - _self_
name: anysite
