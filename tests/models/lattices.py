"""Exact partition functions of the Ising model, with -H = 1 + (edges whose ends agree)."""

import numpy as np
from scipy import special


def grid_edges(size, periodic=False):
    ends = [((r, c), (r + dr, c + dc)) for r in range(size) for c in range(size) for dr, dc in ((0, 1), (1, 0))]
    return [(r * size + c, s % size * size + t % size) for (r, c), (s, t) in ends if periodic or max(s, t) < size]


def heights(edges, nodes):
    """-H of every state; bit j of a state's index is node j."""
    states = np.arange(2**nodes)
    return 1 + sum(1 - ((states >> a) ^ (states >> b)) % 2 for a, b in edges)


def enumerated(edges, nodes, betas):
    values, counts = np.unique(heights(edges, nodes), return_counts=True)
    return special.logsumexp(np.multiply.outer(betas, values), axis=-1, b=counts)


def torus(size, betas):
    """Kaufman's formula."""
    coupling, k = np.asarray(betas)[:, None] / 2, np.arange(2 * size)
    gamma = np.arccosh(np.cosh(2 * coupling) / np.tanh(2 * coupling) - np.cos(np.pi * k / size))
    gamma[:, :1] = 2 * coupling + np.log(np.tanh(coupling))
    factors = np.array([2 * f(size * gamma[:, start::2] / 2) for start in (0, 1) for f in (np.cosh, np.sinh)])
    logs = np.log(np.abs(factors)).sum(2)
    total = logs.max(0) + np.log(np.sum(np.sign(factors).prod(2) * np.exp(logs - logs.max(0)), axis=0))
    return (
        total - np.log(2) + size**2 / 2 * np.log(2 * np.sinh(2 * coupling[:, 0])) + coupling[:, 0] * (2 * size**2 + 2)
    )
