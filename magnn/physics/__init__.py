"""The forward model: prisms, layers and reduction to the pole."""
