"""The evidence of a table of counts, with the priors of Gunel and Dickey, under each plan of sampling.

With dependence, the cells' shares are Dirichlet with the concentration a. With independence, the shares of each margin
are Dirichlet, with the concentrations that conditioning on independence gives.
"""

import numpy as np
from scipy import special

from pymc_tpa.support.arguments import Array

PLANS = {
    "poisson": "no total fixed",
    "joint": "the grand total fixed",
    "rows": "the rows' totals fixed",
    "columns": "the columns' totals fixed",
}


def margin_concentration(concentration: float, cells: int) -> float:
    """That of a margin's share which is the sum of so many ``cells``, under independence."""
    return cells * concentration - (cells - 1)


def _log_sequence(counts: Array, concentration: float) -> Array:
    """The log probability of one sequence with these ``counts``, along the last axis, under a Dirichlet prior."""
    whole = concentration * counts.shape[-1]
    cells = special.gammaln(counts + concentration) - special.gammaln(concentration)
    return cells.sum(-1) + special.gammaln(whole) - special.gammaln(whole + counts.sum(-1))


def _log_orders(counts: Array) -> Array:
    """The log of the number of sequences with these ``counts``."""
    return special.gammaln(counts.sum(-1) + 1) - special.gammaln(counts + 1).sum(-1)


def _log_total(total: Array, shape: float, rate: Array) -> Array:
    """The log probability of a Poisson ``total`` whose mean has a gamma prior."""
    ways = special.gammaln(total + shape) - special.gammaln(shape) - special.gammaln(total + 1)
    return ways - shape * np.log1p(1 / rate) - total * np.log1p(rate)


def log_evidences(tables: Array, plan: str, concentration: float) -> Array:
    """The log probability of each of the ``tables`` under dependence, and under independence, in two rows."""
    if plan == "columns":
        return log_evidences(tables.mT, "rows", concentration)
    _, rows, columns = tables.shape
    of_columns = _log_sequence(tables.sum(1), margin_concentration(concentration, rows))
    if plan == "rows":
        return _log_orders(tables).sum(1) + np.array([_log_sequence(tables, concentration).sum(1), of_columns])
    cells = tables.reshape(len(tables), -1)
    of_rows = _log_sequence(tables.sum(2), margin_concentration(concentration, columns))
    joint = _log_orders(cells) + np.array([_log_sequence(cells, concentration), of_rows + of_columns])
    if plan == "joint":
        return joint
    total = cells.sum(1)
    shape = rows * columns * concentration
    shapes = (shape, shape - (rows - 1) * (columns - 1))
    return joint + np.array([_log_total(total, own, shape / total) for own in shapes])
