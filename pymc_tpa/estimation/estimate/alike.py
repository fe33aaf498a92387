"""The evidences of many models that are alike, as one builder makes them from many data sets."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph import graph_inputs
from pytensor.tensor.random.op import RandomVariable

from pymc_tpa.density.model.atoms import kinds_of_observations
from pymc_tpa.density.model.forms import Form, opened, value_in
from pymc_tpa.density.model.groups import Labels, observed_values
from pymc_tpa.density.model.potentials import potentials_of_the_prior
from pymc_tpa.density.model.restricted import unwrapped
from pymc_tpa.density.priors.screening import screen
from pymc_tpa.estimation.estimate.assemble import from_quadrature, versions
from pymc_tpa.estimation.estimate.evidence import evidence_in_series
from pymc_tpa.estimation.estimate.options import goal_from
from pymc_tpa.estimation.estimate.problem import Problem, judged
from pymc_tpa.estimation.estimate.progress import log
from pymc_tpa.estimation.estimate.template import Template, agree, has_plain_prior
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.sampling.few.importance import Estimate
from pymc_tpa.support.arguments import stream
from pymc_tpa.support.execution.blas import one_blas_thread
from pymc_tpa.support.flags import building

BACKEND = "importance sampling"
_TEMPLATES_KEPT = 128


def variance_asked(options: Mapping[str, Any]) -> float | None:
    """The variance that these options of `evidence` ask for; None if they ask for something of the count itself."""
    is_usual = all(options.get(name, "auto") == "auto" for name in ("step", "center", "backend"))
    has_no_starts = options.get("idata") is None and options.get("initvals") is None
    return goal_from(options)[0].variance if is_usual and has_no_starts else None


def has_template(model: Any, options: Mapping[str, Any], verdicts: Mapping[Any, Any]) -> bool:
    """Whether a `Template` can stand for the model. It raises what `evidence` would of a model with no evidence."""
    screen(model, verdicts, bool(options.get("allow_improper")))
    in_the_prior = potentials_of_the_prior(model, options.get("prior_potentials"), unwrapped(model))
    return not in_the_prior and has_plain_prior(model, verdicts)


def result_of(found: Estimate, **facts: Any) -> Evidence:
    settings = {"backend": BACKEND, "random_seed": 0, "versions": versions()}
    result = from_quadrature(found.value, found.error, settings, improper={}, priors={}, **facts)
    return replace(result, diagnostics=found.diagnostics)


class _Shared:
    """The template of a ``model``, in which the leaves at the ``varied`` places can take another model's numbers."""

    def __init__(self, model: Any, form: Form, varied: set[int], keep_shapes: bool) -> None:
        self.varied = sorted(varied)
        self._origin = [np.array(value_in(leaf)) for leaf in form.leaves]
        self._checked = set[tuple[int, bool]]()
        opened_model, self._variables = opened(model, [form.leaves[place] for place in self.varied], keep_shapes)
        self.template = Template(opened_model)

    def differing(self, form: Form) -> set[int]:
        """The places of the leaves that are not as they were."""
        pairs = zip(self._origin, map(value_in, form.leaves))
        return {place for place, (old, new) in enumerate(pairs) if not np.array_equal(old, new)}

    def take(self, model: Any, form: Form) -> bool:
        """Set the numbers of this ``model``, and return whether the template then has its density.

        A value or a length may have been built into the graph. So the first model in which a leaf has a new one is
        held against its own density.
        """
        for place, variable in zip(self.varied, self._variables):
            variable.set_value(value_in(form.leaves[place]))
        differing = self.differing(form)
        changes = {(place, False) for place in differing}
        changes |= {
            (place, True) for place in differing if value_in(form.leaves[place]).shape != self._origin[place].shape
        }
        if changes <= self._checked:
            return True
        own = Template(model)
        points = own.prior_draws()[:8] if own.layout.dim else np.empty((1, 0))
        ours, theirs = self.template.present(), own.present()
        if ours is None or theirs is None or self.template.layout.blocks != own.layout.blocks:
            return False
        values = theirs.vectors(points)
        if not (np.isfinite(values).all(1).any() and agree(ours.vectors(points), values)):
            return False
        self._checked |= changes
        return True


class Alike:
    """Finds evidences, and keeps the templates of the forms that it has seen."""

    def __init__(self) -> None:
        self._shared: dict[Hashable, _Shared] = {}
        self._of_fixed_shapes = set[Hashable]()

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker makes templates of its own.
        return Alike, ()

    def evidence(self, model: Any, options: Mapping[str, Any]) -> Evidence:
        """A result without draws, for these options of `evidence`, which must have a `random_seed`."""
        variance = variance_asked(options)
        template = self._template(model, options) if variance and isinstance(model, pm.Model) else None
        with one_blas_thread():
            found = template.estimate(variance, stream(options["random_seed"])) if template and variance else None
        if found is None or found.value == -np.inf:
            return evidence_in_series(Problem.of(model, options), options, None)
        values = observed_values(model)
        observed = Labels({}, {}).dataset({rv.name: np.atleast_1d(own) for rv, own in values.items()})
        result = result_of(found, _groups={"observed_data": observed} if values else {})
        if model.potentials:
            result.settings["likelihood_potentials"] = [each.name for each in model.potentials]
        else:
            result.settings["observations"] = kinds_of_observations(model, values)
        return result

    @building()
    def _template(self, model: Any, options: Mapping[str, Any]) -> Template | None:
        _, verdicts = judged(model)
        if not has_template(model, options, verdicts):
            return None
        # What could not be proved of a likelihood's parameters is tested in its density, and so is part of the form.
        conditions = [each for verdict in verdicts.values() for each in verdict.conditions]
        form = Form.of(model, [each.graph for each in conditions])
        if form is None:
            return None
        key = form.key, tuple(each.domain for each in conditions)
        if key not in self._of_fixed_shapes:
            if template := self._shared_template(key, model, form, keep_shapes=False):
                return template
            self._of_fixed_shapes.add(key)
        shapes = tuple(value_in(leaf).shape for leaf in form.leaves)
        return self._shared_template((key, shapes), model, form, keep_shapes=True)

    def _shared_template(self, key: Hashable, model: Any, form: Form, keep_shapes: bool) -> Template | None:
        shared = self._shared.pop(key, None)
        varied = _likely_to_vary(model, form) if shared is None else {*shared.varied, *shared.differing(form)}
        try:
            if shared is None or len(varied) > len(shared.varied):
                shared = _Shared(model, form, varied, keep_shapes)
            if not shared.take(model, form):
                return None
        except Exception as error:
            # An Op may refuse open lengths in any way. A fault of the model itself is raised by the general method.
            log.debug("The models of this form cannot share a graph: %r", error)
            return None
        self._shared[key] = shared
        if len(self._shared) > _TEMPLATES_KEPT:
            del self._shared[next(iter(self._shared))]
        return shared.template


def _likely_to_vary(model: Any, form: Form) -> set[int]:
    """The places of the likelihood's arrays and sizes, and of `pm.Data`, which its owner may set later."""
    of_the_prior = set(graph_inputs(model.free_RVs))
    sizes = {rv.owner.inputs[1] for rv in model.observed_RVs if isinstance(rv.owner.op, RandomVariable)}
    return {
        place
        for place, leaf in enumerate(form.leaves)
        if isinstance(leaf, SharedVariable) or (leaf not in of_the_prior and value_in(leaf).size > 1) or leaf in sizes
    }
