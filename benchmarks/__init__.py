"""Measurements of speed and accuracy. `python -m benchmarks` reruns them and rewrites the docs' figures."""
