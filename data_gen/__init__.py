"""Modelled scenes, survey noise and training sets."""
