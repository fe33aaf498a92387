"""The paper, with no PyMC: nested families, Poisson intervals, guarantees and schedules."""
