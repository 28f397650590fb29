"""Depths of buried walls and ditches from magnetometer surveys, and sharp cubes from radar lines."""

__version__ = "0.1.0"
