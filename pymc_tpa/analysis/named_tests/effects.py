"""The kinds of effect, and the map of each from the real line, on which it is integrated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from pymc_tpa.support.arguments import Array


@dataclass(frozen=True)
class Support:
    """An interval from ``low`` to ``high``. ``symbolic`` gives the graphs of `from_line` and of its log slope."""

    low: float
    high: float
    to_line: Callable[[Any], Array]
    from_line: Callable[[Any], Array]
    symbolic: Callable[[Any], tuple[Any, Any]]


def _log_slope_of_expit(u: Any) -> Any:
    return -pt.softplus(u) - pt.softplus(-u)


REAL = Support(-np.inf, np.inf, np.asarray, np.asarray, lambda u: (u, 0.0))
POSITIVE = Support(0.0, np.inf, np.log, np.exp, lambda u: (pt.exp(u), u))
CHANCE = Support(0.0, 1.0, special.logit, special.expit, lambda u: (pt.sigmoid(u), _log_slope_of_expit(u)))
CORRELATION = Support(-1.0, 1.0, np.arctanh, np.tanh, lambda u: (pt.tanh(u), np.log(4) + _log_slope_of_expit(2 * u)))


@dataclass(frozen=True)
class Effect:
    """The ``name`` of its draws, the ``symbol`` and the ``words`` for it in prose, and its ``support``."""

    name: str
    symbol: str
    words: str
    support: Support
