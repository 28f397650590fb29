"""Buried surfaces: fitting them to readings, and measuring their features."""
