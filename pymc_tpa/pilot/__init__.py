"""All that is learned before counting: modes, coordinates, moves and the sizes of the job."""
