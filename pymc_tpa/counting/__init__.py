"""How many shrinks? Ensembles of runs, their tally, and the checks of the Poisson law."""
