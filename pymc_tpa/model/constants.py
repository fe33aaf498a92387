"""Constants that PyMC's log densities drop or get wrong."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import ancestors
from scipy import sparse, special

from pymc_tpa.model.interpret import value_of
from pymc_tpa.model.screening import distributions_in, kinds_of

_LOG_2PI = float(np.log(2 * np.pi))


def missing_constant(model: Any, rv: Any) -> tuple[str, Any] | None:
    """A description and the term to add to the log density of ``rv``, so that it integrates to 1."""
    for part in distributions_in(model, rv):
        for kind in kinds_of(part) & _RULES.keys():
            description, rule, core_ndim = _RULES[kind]
            term = rule(model, rv, part.owner.op.dist_params(part.owner))
            if isinstance(term, float) and abs(term) < 1e-5:
                return None
            if part is not rv:
                raise ValueError(
                    f"'{rv.name}' is built from a distribution whose constant PyMC gets wrong ({description}), "
                    "as in a mixture or with missing data. Make that distribution a variable of its own."
                )
            batch = model.rvs_to_values[rv].shape[: rv.ndim - core_ndim]
            return description, pt.broadcast_to(term, batch).sum() if rv.ndim > core_ndim else pt.sum(term)
    return None


def _fixed(model: Any, rv: Any, parameter: Any) -> np.ndarray:
    if set(ancestors([parameter])) & set(model.free_RVs):
        raise ValueError(f"The normalizing constant of '{rv.name}' depends on a random matrix or size. Fix it.")
    return value_of(parameter)


def _lkj(model: Any, rv: Any, parameters: list[Any]) -> float:
    from pymc.distributions import multivariate

    n, eta = int(_fixed(model, rv, parameters[0]).flat[0]), 1.0
    if not set(ancestors([parameters[1]])) & set(model.free_RVs):
        eta = float(value_of(parameters[1]).flat[0])
    k = np.arange(1, n)
    right = np.sum(special.gammaln(eta + (n - 1) / 2) - special.gammaln(eta + (n - 1 - k) / 2) - k * np.log(np.pi) / 2)
    return float(right - value_of(multivariate._lkj_normalizing_constant(eta, n)))


def _adjacency(model: Any, rv: Any, parameter: Any) -> np.ndarray:
    matrix = _fixed(model, rv, parameter)
    return matrix.reshape(matrix.shape[-2:]).astype(float)


def _car(model: Any, rv: Any, parameters: list[Any]) -> float:
    degrees = _adjacency(model, rv, parameters[1]).sum(0)
    return float(np.sum(np.log(degrees) - _LOG_2PI) / 2)


def _icar(model: Any, rv: Any, parameters: list[Any]) -> Any:
    adjacency = _adjacency(model, rv, parameters[0])
    if sparse.csgraph.connected_components(adjacency)[0] > 1:
        raise ValueError(
            f"The graph of the ICAR variable '{rv.name}' is not connected, so its density is improper. "
            "Use one ICAR variable for each connected part."
        )
    n = len(adjacency)
    # By Kirchhoff's theorem, the product of the Laplacian's positive eigenvalues is n times any cofactor.
    cofactor = np.linalg.slogdet(sparse.csgraph.laplacian(adjacency)[1:, 1:])[1]
    return cofactor / 2 + np.log(n) - (n - 1) * (_LOG_2PI / 2 + pt.log(parameters[1].astype("float64")))


_RULES = {
    "_LKJCholeskyCovRV": ("the LKJ constant", _lkj, 1),
    "LKJCorrRV": ("the LKJ constant", _lkj, 1),
    "CARRV": ("the CAR constant", _car, 1),
    "ICARRV": ("the ICAR constant", _icar, 1),
}
