"""The command line: arguments, Hydra composition, help and sweeps."""
