"""Is the prior in conflict with the data? If so, the search gets starts at the data, and the user gets a note."""

from dataclasses import replace

import numpy as np

from pymc_tpa.density.evaluation.choice import Choice
from pymc_tpa.density.interface import Density
from pymc_tpa.density.model.anatomy import free_ancestors, kind_of
from pymc_tpa.density.model.draws import can_draw
from pymc_tpa.density.priors.transforms import added_transforms
from pymc_tpa.estimation.estimate.integrands import Integrand
from pymc_tpa.sampling.modes.starts import Starts
from pymc_tpa.sampling.modes.tempered_prior import climb_to_the_data
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.errors import quoted
from pymc_tpa.support.execution.blas import one_blas_thread

# A term is beyond its prior at so many of its standard deviations, and so many nats more, below its usual value.
# For one normal variable, that is 5 standard deviations out.
_DEVIATIONS = 5.0
_NATS = 8.0
_POSTERIOR_DRAWS = 32
_COLLAPSED = 3.0  # On a log scale, below the prior's lowest draw.


class Conflict:
    """What tempered climbs show of the ``joint`` density, whose back end is that of ``density``."""

    def __init__(self, joint: Integrand, density: Density, rng: np.random.Generator) -> None:
        self._joint = joint
        self._density = density
        self.starts = joint.prior_draws[:0]
        # Tempering leaves uniform priors as they are.
        if all(kind_of(variable) == "UniformRV" for variable in joint.prior.variables):
            return
        generations = joint.prior.generations(joint.likelihood)
        with np.errstate(all="ignore"):
            ends = climb_to_the_data(density, joint.prior, generations, joint.prior_draws, rng)
            # The usual search starts from the prior, and so looks after all that lies within it.
            self.starts = ends[self._is_beyond_the_prior(ends).any(1)]

    @classmethod
    def of(cls, integrand: Integrand, backend: str, rng: np.random.Generator) -> "Conflict | None":
        """None if the ``integrand`` lacks a prior or a likelihood."""
        if not (integrand.layout.dim and integrand.likelihood and integrand.prior.variables):
            return None
        with one_blas_thread():
            return cls(integrand, Choice(integrand.density, backend, 0.0), rng)

    @property
    def all_starts(self) -> Starts:
        """The integrand's own starts, and those at the data."""
        return replace(self._joint.all_starts, at_the_data=tuple(self.starts))

    @cached_property
    def _floors(self) -> Array:
        """For each term of the prior, the least value that it can well have."""
        terms = np.ma.masked_invalid(self._joint.prior(self._joint.prior_draws)[0])
        return np.ma.filled(np.ma.median(terms, axis=0) - _DEVIATIONS * terms.std(0) - _NATS, -np.inf)

    def _is_beyond_the_prior(self, x: Array) -> Array:
        return self._joint.prior(x)[0] < self._floors

    def _log_likelihood(self, x: Array) -> Array:
        return self._density(x, "value")[0] - self._joint.prior(x)[0].sum(1)

    def notes(self, posterior: Array, reweighted: list[object]) -> tuple[str, ...]:
        """A note if the ``posterior`` draws, or a far better fit, lie beyond the prior of some variables.

        Only priors that are drawn as they were written are judged: not the ``reweighted``, nor those with parents.
        """
        model = self._joint.layout.model
        variables = self._joint.prior.variables
        is_judged = np.array(
            [
                rv in model.free_RVs
                and rv not in reweighted
                and free_ancestors(model, [rv]) == [rv]
                and can_draw(model, rv)
                and not added_transforms(model, rv)
                for rv in variables
            ],
            bool,
        )
        posterior = posterior[:_POSTERIOR_DRAWS]
        with np.errstate(all="ignore"):
            pulled = is_judged & (self._is_beyond_the_prior(posterior).mean(0) > 0.5)
            resisted = is_judged & self._is_beyond_the_prior(self._far_better_fits(posterior)).any(0)
        if not (chosen := pulled if pulled.any() else resisted).any():
            return ()
        seen = "The posterior lies far out in that prior's tail."
        if not pulled.any():
            seen = "Values far out in that prior's tail fit much better, and the posterior stays away from them."
        names = quoted(variable.name for variable, is_named in zip(variables, chosen) if is_named)
        return (
            f"The prior of {names} is in conflict with the data. {seen} The evidence "
            "mostly measures that conflict. If it is not meant, rescale the data or widen the prior.",
        )

    def _far_better_fits(self, posterior: Array) -> Array:
        """The best of the starts, if it fits better than chance allows, and not by a scale that collapses.

        Where the prior suits the data, the likelihood's top lies about one nat for each parameter above its draws.
        """
        lowest = self._joint.prior_draws.min(0) - _COLLAPSED
        is_scale = self._density.space.mask("transformed") | self._density.space.mask("simplex")
        fits = self.starts[~(self.starts < lowest)[:, is_scale].any(1)]
        if not len(fits):
            return fits
        gains = self._log_likelihood(fits) - np.median(self._log_likelihood(posterior))
        return fits[(gains == gains.max()) & (gains > 2 * posterior.shape[1] + 3 * _NATS)]
