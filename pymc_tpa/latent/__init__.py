"""Which entries are latent given a few others, and what is their shape? The pilot of such models."""
