"""Lightning modules, optimisers, calibration and scores."""
