"""What must be fixed before the count? The maps, their tails, the moves and the center."""
