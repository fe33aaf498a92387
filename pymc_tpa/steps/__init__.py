"""Markov moves that leave the posterior on a ball invariant."""
