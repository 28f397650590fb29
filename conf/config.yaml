# Each command puts its own default solver in place of this one; see magnn/cli/catalog.py.
defaults:
  - _settings
  - _self_
  - sensor: null
  - solver: admm
  - prior: tv
  - model: anysite
  - experiment: null
