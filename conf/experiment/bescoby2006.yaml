# @package _global_
# The ladder of Bescoby, Cawley and Chroston (2006), on the six depth models and the Roman test house.
study:
  name: bescoby2006
  iterations: 1000
  patterns: 2730
  white: 0.5 # nT
  topsoil: 1.5 # nT
