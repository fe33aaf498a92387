"""Bayesian evidence for PyMC models, by Huber and Schott's Tootsie Pop Algorithm."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymc_tpa.comparison.averaging import average
    from pymc_tpa.comparison.bayes_factor import BayesFactor, bayes_factor
    from pymc_tpa.comparison.inclusion import inclusion
    from pymc_tpa.comparison.sensitivity import sensitivity
    from pymc_tpa.comparison.sequential import sequential
    from pymc_tpa.comparison.tables import compare
    from pymc_tpa.core.errors import ReliabilityWarning
    from pymc_tpa.core.family import run
    from pymc_tpa.core.ratio import Ratio
    from pymc_tpa.estimate.evidence import evidence, refine
    from pymc_tpa.formulas.default_priors import default_model
    from pymc_tpa.formulas.terms import compare_terms
    from pymc_tpa.hypotheses.hypothesis import hypothesis
    from pymc_tpa.hypotheses.restrict import restrict
    from pymc_tpa.ising.gibbs import Gibbs
    from pymc_tpa.ising.ising import Ising
    from pymc_tpa.plots.comparison import plot_compare, plot_sensitivity, plot_sequential
    from pymc_tpa.plots.hypothesis import plot_hypothesis
    from pymc_tpa.plots.result import plot_curve, plot_diagnostics, plot_evidence
    from pymc_tpa.reports.report import report
    from pymc_tpa.results.evidence import Evidence, load

__version__ = "0.1.0"
__all__ = [
    "BayesFactor",
    "Evidence",
    "Gibbs",
    "Ising",
    "Ratio",
    "ReliabilityWarning",
    "average",
    "bayes_factor",
    "compare",
    "compare_terms",
    "default_model",
    "evidence",
    "hypothesis",
    "inclusion",
    "load",
    "plot_compare",
    "plot_curve",
    "plot_diagnostics",
    "plot_evidence",
    "plot_hypothesis",
    "plot_sensitivity",
    "plot_sequential",
    "refine",
    "report",
    "restrict",
    "run",
    "sensitivity",
    "sequential",
]

# Each name is imported when first used, so that importing the package costs nothing.
_HOMES = {
    "comparison.averaging": "average",
    "comparison.bayes_factor": "BayesFactor bayes_factor",
    "comparison.sensitivity": "sensitivity",
    "comparison.sequential": "sequential",
    "comparison.inclusion": "inclusion",
    "comparison.tables": "compare",
    "core.family": "run",
    "core.ratio": "Ratio",
    "core.errors": "ReliabilityWarning",
    "estimate.evidence": "evidence refine",
    "hypotheses.hypothesis": "hypothesis",
    "hypotheses.restrict": "restrict",
    "formulas.default_priors": "default_model",
    "formulas.terms": "compare_terms",
    "ising.gibbs": "Gibbs",
    "ising.ising": "Ising",
    "plots.comparison": "plot_compare plot_sensitivity plot_sequential",
    "plots.hypothesis": "plot_hypothesis",
    "plots.result": "plot_curve plot_diagnostics plot_evidence",
    "reports.report": "report",
    "results.evidence": "Evidence load",
}


def __dir__() -> list[str]:
    return sorted(__all__)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(_import_module(f"pymc_tpa.{module}"), name)
        raise AttributeError(f"module 'pymc_tpa' has no attribute {name!r}")
