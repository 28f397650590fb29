"""Shipped weights. README.md gives the command that made each."""
