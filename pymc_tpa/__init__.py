"""Bayesian evidence for PyMC models, by Huber and Schott's Tootsie Pop Algorithm."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from pymc_tpa.support import pickled_names as _pickled_names

if TYPE_CHECKING:
    from pymc_tpa.analysis.comparison.averaging import average
    from pymc_tpa.analysis.comparison.bayes_factor import BayesFactor, bayes_factor
    from pymc_tpa.analysis.comparison.inclusion import inclusion
    from pymc_tpa.analysis.comparison.sensitivity import sensitivity
    from pymc_tpa.analysis.comparison.sequential import sequential
    from pymc_tpa.analysis.comparison.tables import compare
    from pymc_tpa.analysis.formulas.default_priors import default_model
    from pymc_tpa.analysis.formulas.predict import predict
    from pymc_tpa.analysis.formulas.terms import compare_terms
    from pymc_tpa.analysis.hypotheses.hypothesis import hypothesis
    from pymc_tpa.analysis.hypotheses.restrict import restrict
    from pymc_tpa.analysis.named_tests.contingency import contingency_test
    from pymc_tpa.analysis.named_tests.correlation import correlation_test
    from pymc_tpa.analysis.named_tests.meta import meta_analysis
    from pymc_tpa.analysis.named_tests.proportion import proportion_test
    from pymc_tpa.analysis.named_tests.result import NamedTest
    from pymc_tpa.analysis.named_tests.t import t_test
    from pymc_tpa.analysis.studies.design import design
    from pymc_tpa.analysis.studies.each import compare_each
    from pymc_tpa.analysis.studies.prevalence import prevalence
    from pymc_tpa.density.model.likelihood import likelihood
    from pymc_tpa.display.plots.comparison import plot_compare, plot_sensitivity, plot_sequential
    from pymc_tpa.display.plots.forest import plot_forest
    from pymc_tpa.display.plots.hypothesis import plot_hypothesis
    from pymc_tpa.display.plots.inclusion import plot_inclusion
    from pymc_tpa.display.plots.result import plot_curve, plot_diagnostics, plot_evidence
    from pymc_tpa.display.plots.studies import plot_design, plot_prevalence
    from pymc_tpa.display.reports.report import report
    from pymc_tpa.estimation.estimate.evidence import evidence, refine
    from pymc_tpa.estimation.results.evidence import Evidence, load
    from pymc_tpa.support.errors import ReliabilityWarning
    from pymc_tpa.tpa.family import run
    from pymc_tpa.tpa.ising.gibbs import Gibbs
    from pymc_tpa.tpa.ising.ising import Ising
    from pymc_tpa.tpa.ratio import Ratio

__version__ = "0.1.0"
__all__ = [
    "BayesFactor",
    "Evidence",
    "Gibbs",
    "Ising",
    "NamedTest",
    "Ratio",
    "ReliabilityWarning",
    "average",
    "bayes_factor",
    "compare",
    "compare_each",
    "compare_terms",
    "contingency_test",
    "correlation_test",
    "default_model",
    "design",
    "evidence",
    "hypothesis",
    "inclusion",
    "likelihood",
    "load",
    "meta_analysis",
    "plot_compare",
    "plot_curve",
    "plot_design",
    "plot_diagnostics",
    "plot_evidence",
    "plot_forest",
    "plot_hypothesis",
    "plot_inclusion",
    "plot_prevalence",
    "plot_sensitivity",
    "plot_sequential",
    "predict",
    "prevalence",
    "proportion_test",
    "refine",
    "report",
    "restrict",
    "run",
    "sensitivity",
    "sequential",
    "t_test",
]

# Each name is imported when first used, so that importing the package costs nothing.
_HOMES = {
    "display.plots.studies": "plot_design plot_prevalence",
    "analysis.studies.design": "design",
    "analysis.studies.prevalence": "prevalence",
    "analysis.studies.each": "compare_each",
    "display.plots.forest": "plot_forest",
    "display.plots.inclusion": "plot_inclusion",
    "analysis.formulas.predict": "predict",
    "analysis.named_tests.result": "NamedTest",
    "analysis.named_tests.meta": "meta_analysis",
    "analysis.named_tests.contingency": "contingency_test",
    "analysis.named_tests.proportion": "proportion_test",
    "analysis.named_tests.correlation": "correlation_test",
    "analysis.named_tests.t": "t_test",
    "analysis.comparison.averaging": "average",
    "analysis.comparison.bayes_factor": "BayesFactor bayes_factor",
    "analysis.comparison.sensitivity": "sensitivity",
    "analysis.comparison.sequential": "sequential",
    "analysis.comparison.inclusion": "inclusion",
    "analysis.comparison.tables": "compare",
    "density.model.likelihood": "likelihood",
    "tpa.family": "run",
    "tpa.ratio": "Ratio",
    "support.errors": "ReliabilityWarning",
    "estimation.estimate.evidence": "evidence refine",
    "analysis.hypotheses.hypothesis": "hypothesis",
    "analysis.hypotheses.restrict": "restrict",
    "analysis.formulas.default_priors": "default_model",
    "analysis.formulas.terms": "compare_terms",
    "tpa.ising.gibbs": "Gibbs",
    "tpa.ising.ising": "Ising",
    "display.plots.comparison": "plot_compare plot_sensitivity plot_sequential",
    "display.plots.hypothesis": "plot_hypothesis",
    "display.plots.result": "plot_curve plot_diagnostics plot_evidence",
    "display.reports.report": "report",
    "estimation.results.evidence": "Evidence load",
}

_pickled_names.install()


def __dir__() -> list[str]:
    return sorted(__all__)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(_import_module(f"pymc_tpa.{module}"), name)
        raise AttributeError(f"module 'pymc_tpa' has no attribute {name!r}")
