"""Bayesian evidence for PyMC models, by Huber and Schott's Tootsie Pop Algorithm."""

from pymc_tpa.comparison.averaging import average
from pymc_tpa.comparison.bayes_factor import BayesFactor, bayes_factor
from pymc_tpa.comparison.sensitivity import sensitivity
from pymc_tpa.comparison.tables import compare, inclusion
from pymc_tpa.core.family import run
from pymc_tpa.core.ratio import Ratio
from pymc_tpa.errors import ReliabilityWarning
from pymc_tpa.estimate import evidence, refine
from pymc_tpa.ising.gibbs import Gibbs
from pymc_tpa.ising.ising import Ising
from pymc_tpa.plots.comparison import plot_compare, plot_sensitivity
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
    "evidence",
    "inclusion",
    "load",
    "plot_compare",
    "plot_curve",
    "plot_diagnostics",
    "plot_evidence",
    "plot_sensitivity",
    "refine",
    "report",
    "run",
    "sensitivity",
]
