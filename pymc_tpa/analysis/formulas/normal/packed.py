"""The results of a regression's submodels, and their form in a pickle: the design once, and three numbers for each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_tpa.analysis.formulas.design import Design, Term
from pymc_tpa.analysis.formulas.normal.described import Describer
from pymc_tpa.analysis.formulas.normal.draws import Draws
from pymc_tpa.analysis.formulas.submodels import Submodels
from pymc_tpa.analysis.formulas.syntax import Part
from pymc_tpa.density.model.groups import Labels
from pymc_tpa.estimation.estimate.assemble import from_quadrature
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.errors import require_readable

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Regressions:
    """For each submodel, its log evidence, that value's error, and the share of the variance that it has ``left``."""

    describe: Describer
    settings: dict[str, Any]
    values: Array
    errors: Array
    left: Array

    def results(self, indices: Iterable[int]) -> list[Evidence]:
        """The results of the submodels with these ``indices``. All but the first have the same priors."""
        describe = self.describe
        values = self.values.tolist()
        errors = self.errors.tolist()
        first = describe.priors(0)
        rest = describe.priors(-1)
        found = []
        for index in indices:
            facts = describe.facts_with(index, rest if index else first, _Sampler(self, index))
            found.append(from_quadrature(values[index], errors[index], self.settings, **facts))
        return found

    def plain(self) -> dict[str, Any]:
        """Builtin types and arrays, whose pickle outlasts this package's classes."""
        design = self.describe.design
        submodels = self.describe.submodels
        return {
            "format_version": FORMAT_VERSION,
            "response": design.response.name,
            "y": design.y,
            "offset": design.offset,
            "terms": [(term.name, sorted(term.parts), term.columns) for term in submodels.terms],
            "kept": [term.name for term in submodels.kept],
            "has": submodels.has,
            "scales": self.describe.scales,
            "settings": self.settings,
            "values": self.values,
            "errors": self.errors,
            "left": self.left,
        }


@dataclass(frozen=True, eq=False, slots=True)
class _Sampler:
    """The draws of the submodel with this ``index``."""

    source: Regressions
    index: int

    def __call__(self, count: int | None, rng: np.random.Generator) -> tuple[dict[str, Array], Labels]:
        own = self.source.describe
        left = float(self.source.left[self.index])
        return Draws(own.design, own.submodels, own.scales, self.index, None, left)(count, rng)

    def packed(self, results: Mapping[Any, Any]) -> Any:
        """What to pickle in place of some ``results``, of which this sampler's is one."""
        samplers: dict[Any, Any] = {name: getattr(result._groups, "sample", None) for name, result in results.items()}
        indices = {name: own.index for name, own in samplers.items() if getattr(own, "source", None) is self.source}
        return _Packed(self.source.plain(), indices) if len(indices) == len(results) else results


@dataclass(frozen=True, eq=False)
class _Packed:
    plain: dict[str, Any]
    indices: dict[Any, int]

    def __reduce__(self) -> tuple[Any, ...]:
        return unpacked, (self.plain, self.indices)


def unpacked(plain: dict[str, Any], indices: dict[Any, int]) -> dict[Any, Evidence]:
    """The results by name, from a pickle. Pickles name this function, so it stays where it is."""
    require_readable("This table", plain["format_version"], FORMAT_VERSION)
    terms = [Term(name, frozenset(parts), columns, [], None) for name, parts, columns in plain["terms"]]
    response = Part(plain["response"], frozenset())
    design = Design(response, plain["y"], plain["offset"], terms, [], 0, {}, [], ())
    submodels = Submodels(terms, [term for term in terms if term.name in plain["kept"]], plain["has"])
    describe = Describer(design, submodels, plain["scales"], plain["settings"]["random_seed"])
    regressions = Regressions(describe, plain["settings"], plain["values"], plain["errors"], plain["left"])
    return dict(zip(indices, regressions.results(indices.values())))
