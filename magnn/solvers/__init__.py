"""Single-layer deconvolution: iterations and their priors."""
