"""Predictions for new rows, averaged over the submodels of a formula."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pymc_tpa.analysis.comparison.averaging import averaged
from pymc_tpa.analysis.comparison.display import carried_by
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.analysis.formulas.blocks import Blocks, blocks_of
from pymc_tpa.analysis.formulas.design import Term
from pymc_tpa.analysis.formulas.families import FAMILIES
from pymc_tpa.analysis.formulas.new_rows import NewRows, read_new_rows
from pymc_tpa.density.model.groups import storable
from pymc_tpa.support.arguments import Array, Seed, seed_of, stream, whole
from pymc_tpa.support.compat import as_idata, groups_of
from pymc_tpa.support.errors import warn

MAX_NUMBERS = 200_000_000  # Draws times rows, which is 1.6 GB.
_LARGEST_RATE = 1e18  # That NumPy can draw a count from.


def predict(table: pd.DataFrame, data: Any, *, draws: int = 1000, random_seed: Seed = None) -> Any:
    """Draws of the response in new rows, with its noise, averaged over the submodels of a formula.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`compare_terms`. After a search, the average is over all submodels, listed or not.
    data : pandas.DataFrame
        The new rows, with the columns that the terms use, and the trials of a binomial response. A row with a
        missing value gets NaN, with a warning.
    draws : int
        Draws in each of four chains.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    DataTree or InferenceData
        Its ``predictions`` has the response along the dim ``row``, on the scale of the formula's left side. A binary
        one is 0 or 1; an ordinal one is its number, or else the place of its level from 0. The ``posterior`` has
        ``linear_predictor``, which is without noise, and ``sample_stats`` the ``model`` of each draw.

    Raises
    ------
    ValueError
        If a column is missing, or a factor or a group has a level that the fit never saw.
    """
    total = 4 * whole("draws", draws, 1, 1_000_000)
    rng = stream(seed_of(random_seed), 0, 0)
    source = getattr(carried_by(table), "source", None) if isinstance(table, pd.DataFrame) else None
    if source is None:
        raise ValueError(
            "`table` must come from `compare_terms` in this release, or from a pickle of that. For other models, draw "
            "each one's predictions with `pm.sample_posterior_predictive`, and mix them by `table['probability']`."
        )
    caller = sys._getframe(1)
    rows = read_new_rows(source, data, caller.f_globals | dict(caller.f_locals))
    if total * len(rows.index) > MAX_NUMBERS:
        raise ValueError(f"Draws times rows may be at most {MAX_NUMBERS:,}. Lower `draws`, or predict in parts.")
    if lost := int(np.sum(~rows.complete)):
        warn(f"Rows with a missing value have no prediction: {lost:,} of {len(rows.index):,}.", UserWarning)

    groups = groups_of(averaged(Weighing.of(table, None, None, {}), None, 0.0, total, rng)) or {}
    posterior = {str(name): np.concatenate(own.values) for name, own in groups["posterior"].data_vars.items()}
    family = source["family"]
    terms = sorted(rows.design.terms, key=lambda term: len(term.parts))
    blocks = blocks_of(rows.design, terms, joint=family == "gaussian", reserved=FAMILIES[family].names)
    linear = _linear_predictor(rows, terms, blocks, posterior)
    if family == "cumulative":
        responses = _ordinal(linear, posterior["cutpoints"], groups["posterior"]["category"].values, rng)
    else:
        responses = _responses(family, linear, posterior, np.asarray(rows.design.y)[rows.fitted :], rng)
    return as_idata(
        {
            "predictions": _by_row(blocks.response, responses, rows),
            "posterior": _by_row("linear_predictor", linear, rows),
            "sample_stats": groups["sample_stats"],
        }
    )


def _linear_predictor(rows: NewRows, terms: list[Term], blocks: Blocks, posterior: Mapping[str, Array]) -> Array:
    """A row for each draw, and a column for each complete new row."""
    fitted = rows.fitted
    count = len(next(iter(posterior.values())))
    linear = posterior.get("Intercept", np.zeros(count))[:, None] + rows.design.offset[fitted:]
    effects = blocks.effects_of(terms)
    for term in terms:
        if (own := posterior.get(effects[term.name].name)) is None:
            continue
        if term.contrasts is None:
            linear += own.reshape(count, -1) @ (term.columns[fitted:] - term.columns[:fitted].mean(0)).T
        else:
            # The contrasts are orthonormal, so their transpose takes the levels' effects back to coefficients.
            linear += own @ term.contrasts @ term.columns[fitted:].T
    for block in blocks.each:
        if block.group is not None:
            linear += (posterior[block.name].reshape(count, -1)[:, block.places[fitted:]] * block.columns[fitted:]).sum(
                2
            )
    return linear


def _responses(family: str, linear: Array, posterior: Mapping[str, Array], y: Array, rng: np.random.Generator) -> Array:
    """Draws of the response. For a binomial one, the second column of ``y`` has the trials."""
    if family == "gaussian":
        return rng.normal(linear, posterior["sigma"][:, None])
    if family in ("bernoulli", "binomial"):
        return rng.binomial(y[:, 1].astype(int) if y.ndim == 2 else 1, special.expit(linear))
    rates = np.exp(np.minimum(linear, np.log(_LARGEST_RATE)))
    if family == "negativebinomial":
        alpha = posterior["alpha"][:, None]
        rates = rng.gamma(alpha, rates / alpha)
    return rng.poisson(np.minimum(rates, _LARGEST_RATE))


def _ordinal(linear: Array, cutpoints: Array, levels: Array, rng: np.random.Generator) -> Array:
    latent = rng.logistic(linear)
    places = sum(latent > cut[:, None] for cut in cutpoints.T)
    numbers = pd.to_numeric(levels, errors="coerce")
    return np.asarray(places if np.isnan(numbers).any() else numbers[places])


def _by_row(name: str, values: Array, rows: NewRows) -> xr.Dataset:
    if not rows.complete.all():
        filled = np.full((len(values), len(rows.complete)), np.nan)
        filled[:, rows.complete] = values
        values = filled
    dim = "row_" if name == "row" else "row"
    coords = {"chain": np.arange(4), "draw": np.arange(len(values) // 4), dim: storable(rows.index)}
    return xr.Dataset({name: (tuple(coords), values.reshape(4, len(values) // 4, -1))}, coords)
