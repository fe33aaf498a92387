"""The family of L1 balls: its geometry, its points, its center and its count."""
