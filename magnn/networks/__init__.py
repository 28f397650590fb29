"""Depth-estimating networks, their committees and checkpoints."""
