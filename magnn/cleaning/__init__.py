"""Removal of field faults, one step a module."""
