"""Coordinates from the curvature of the model: latent entries u, given the few global ones θ."""
