"""Ensembles of runs: in parallel, against a deadline, and to and from a checkpoint."""
