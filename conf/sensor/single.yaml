# One total-field sensor of any make: caesium, Overhauser or proton. From a two-sensor file it takes the lower.
# The 0.3 m is an assumed carrying height: measure yours, and set sensor.heights.
component: total
heights: [0.3]
