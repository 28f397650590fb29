"""The papers' experiments and ours, one module each, run by `experiment=NAME`."""
