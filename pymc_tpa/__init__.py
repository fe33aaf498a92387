"""Bayesian evidence for PyMC models, by Huber and Schott's Tootsie Pop Algorithm."""

from pymc_tpa.core.family import run
from pymc_tpa.core.ratio import Ratio
from pymc_tpa.errors import ReliabilityWarning
from pymc_tpa.estimate import evidence, refine
from pymc_tpa.results.evidence import Evidence, load
