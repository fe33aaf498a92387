"""Posterior draws that are averaged over all submodels, under the names that their PyMC models give them."""

from collections.abc import Sequence

import numpy as np

from pymc_tpa.analysis.formulas.blocks import blocks_of
from pymc_tpa.analysis.formulas.design import Design, Term
from pymc_tpa.analysis.formulas.search.chains import Chains
from pymc_tpa.analysis.formulas.search.factors import Factors
from pymc_tpa.density.model.groups import Labels
from pymc_tpa.support.arguments import Array


def averaged_draws(
    design: Design, terms: Sequence[Term], chains: Chains, has: Array, t: Array, rng: np.random.Generator
) -> dict[str, tuple[Array, dict[str, Array]]]:
    """For each variable, a draw in each of these submodels, which is NaN where it lacks that; and its labels."""
    gram = chains.gram
    columns = gram.columns(has)
    sigma, coefficients = Factors(gram).coefficients(columns, chains.likelihood.all_t(columns, t, rng), rng)
    sigma = sigma * gram.lengths[-1]
    coefficients = coefficients * gram.lengths[-1] / gram.lengths[:-1]
    # A model centers its covariates, but not its contrasts.
    shift = coefficients @ (gram.means[:-1] * ~gram.is_covariate)
    draws = {"sigma": sigma, "Intercept": rng.normal(gram.means[-1] - shift, sigma / gram.rows**0.5)}
    dims: dict[str, tuple[str | None, ...]] = {}
    blocks = blocks_of(design, terms)
    effects = blocks.effects_of(terms)
    coefficients[~columns] = np.nan
    parts = [coefficients[:, span] for span in gram.spans]
    for term, own in zip(terms, parts):
        effect = effects[term.name]
        of_a_covariate = own[:, 0] if own.shape[1] == 1 else own
        draws[effect.name] = of_a_covariate if term.contrasts is None else own @ term.contrasts.T
        dims[effect.name] = (effect.dim,)
    for block, own in zip((block for block in blocks.each if block.group), parts[len(terms) :]):
        draws[block.name] = own.reshape(len(own), *block.shape)
        dims[block.name] = (block.dim,)
    labels = Labels(dims, {dim: np.array(levels) for dim, levels in blocks.coords.items()})
    return {name: (values, labels.axes(name, values.shape[1:])) for name, values in draws.items()}
