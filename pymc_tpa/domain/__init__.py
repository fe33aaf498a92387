"""Changes of variables that take a wall or a continuous symmetry out of a density, before any map is fitted."""
