# @package _global_
# The filters of Tsokas and Papazachos (1992), on their slab, building, prisms at three depths, and pairs of prisms.
study:
  name: tsokas1992
