"""The result of `evidence`."""

import html
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tpa.estimation.storage import results as storage
from pymc_tpa.estimation.storage.netcdf import write_groups
from pymc_tpa.sampling.diagnostic import LOSES_MASS, Diagnostic, failures
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.compat import as_idata
from pymc_tpa.tpa.poisson import JEFFREYS, Count, Law
from pymc_tpa.tpa.ratio import Ratio


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """The log marginal likelihood of a model, with its error and all that is needed to judge it.

    :func:`evidence` and :func:`load` return one. It is not meant to be built directly.

    Attributes
    ----------
    log_center, center_se : float
        The log mass of the center, with all ``corrections``, and all the standard error but the count's.
        ``log_evidence = log_center + count / runs``.
    ratio : Ratio
        The runs themselves: the log mass of A(β) over the center's, at every β.
    diagnostics : dict of str to Diagnostic
        Each check by name.
    corrections : dict of str to float
        What was added to the log evidence because a density, as PyMC writes it, does not integrate to 1.
    improper : dict of str to str
        The variables with improper priors. The log evidence then has an arbitrary constant.
    n_modes : int
        The number of modes found, mirror images included.
    priors : dict of str to str
        The prior of each free variable.
    settings : dict
        The options, the ``random_seed`` that repeats the result, the moves chosen, and package ``versions``.
    complete : bool
        False if ``max_time`` or an interrupt ended the count early. The interval is then wider, and still holds.
    notes : tuple of str
        Cautions that do not bear on the numerical error.
    likelihood_calls : int
        The number of points at which a :func:`likelihood` or an Op of your own has run, in all processes; of several,
        the one that ran most. It is 0 for other models.
    """

    log_center: float
    center_se: float
    ratio: Ratio
    diagnostics: dict[str, Diagnostic]
    corrections: dict[str, float]
    improper: dict[str, str]
    n_modes: int
    priors: dict[str, str]
    settings: dict[str, Any]
    complete: bool
    notes: tuple[str, ...]
    _allowance: float
    _distinct_shares: Array
    _ensembles: Array
    _weights: Mapping[str, Array]
    _groups: Mapping[str, xr.Dataset]
    likelihood_calls: int = 0
    _work: Any = field(default=None)
    _interrupted: bool = False

    @property
    def _open_ends(self) -> tuple[bool, bool]:
        """Whether the truth may be any amount lower, and higher.

        Mass missed in the prior's integral counts against it.
        """
        failed = [name.rpartition(" ") for name in failures(self.diagnostics)]
        integrals = {integral for integral, _, check in failed if check in LOSES_MASS}
        return "prior" in integrals, bool(integrals - {"prior"})

    @property
    def _law(self) -> Law:
        count = Count(self.count, self.runs, self.ratio.dispersion)
        return Law(self.log_center, float(np.hypot(self.center_se, self._allowance)), count, open_ends=self._open_ends)

    @property
    def log_evidence(self) -> float:
        """The natural logarithm of the marginal likelihood; -inf if the data rule out the model's statement."""
        return self._law.estimate

    @property
    def se(self) -> float:
        """The standard error of ``log_evidence``: count and center together, widened if not ``reliable``."""
        return self._law.se

    @property
    def count(self) -> int:
        """The paper's N: the number of shrinks."""
        return self.ratio.count

    @property
    def runs(self) -> int:
        """The paper's k: the number of runs."""
        return self.ratio.runs

    @property
    def reliable(self) -> bool:
        """Whether every check that ran passed."""
        return all(diagnostic.passed for diagnostic in self.diagnostics.values())

    @property
    def mode_shares(self) -> Array:
        """The posterior probability of each mode, largest first; of the first 5,040 if there are more."""
        copies = self.n_modes // len(self._distinct_shares)
        return np.repeat(self._distinct_shares / copies, min(copies, 5040))[:5040]

    @property
    def _causes(self) -> list[str]:
        """The messages of the checks that failed."""
        return [check.message for check in self.diagnostics.values() if not check.passed]

    def interval(
        self, prob: float = 0.95, kind: str = "credible", *, prior: Sequence[float] = JEFFREYS
    ) -> tuple[float, float]:
        """An interval for the log evidence, with the center's error convolved in.

        Parameters
        ----------
        prob : float
            Its level.
        kind : {"credible", "confidence", "normal"}
            From the count's Gamma posterior, from Garwood's exact limits, or the normal approximation.
        prior : (float, float)
            Shape and rate of the Gamma prior on the log ratio, for the credible interval. The default is Jeffreys'.

        Returns
        -------
        low, high : float
            If a failed check says that mass may have been missed, the estimate is only a bound, and one end is
            infinite.
        """
        return self._law.interval(prob, kind, prior)

    def schedule(self) -> Array:
        """Radii of balls whose masses fall by a factor of about e from one to the next.

        Returns
        -------
        numpy.ndarray
            From the shell, which is infinite, to the center. See :meth:`Ratio.schedule`.
        """
        return self.ratio.schedule()

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The estimate and its parts.

        Parameters
        ----------
        prob : float
            The level of the credible interval from ``low`` to ``high``.

        Returns
        -------
        pandas.DataFrame
            One row.
        """
        low, high = self.interval(prob)
        row = {"log_evidence": self.log_evidence, "se": self.se, "low": low, "high": high}
        names = ("count", "runs", "log_center", "center_se", "n_modes", "reliable")
        return pd.DataFrame([row | {name: getattr(self, name) for name in names}], index=["evidence"])

    def _all_groups(self) -> dict[str, xr.Dataset]:
        draws = self._law.draw((4, 1000), stream(self.settings["random_seed"], 9))
        coords = {"chain": np.arange(4), "draw": np.arange(1000)}
        evidence = xr.Dataset({"log_evidence": (("chain", "draw"), draws)}, coords)
        return {**self._groups, "evidence": evidence, storage.GROUP: storage.record_of(self)}

    @cached_property
    def idata(self) -> Any:
        """Posterior draws, the data, and an ``evidence`` group, in the type that ``pm.sample`` returns."""
        return as_idata({name: group.copy(deep=True) for name, group in self._all_groups().items()})

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Save the result, with any groups added to ``idata``, for :func:`load` or ``arviz.from_netcdf``.

        Parameters
        ----------
        path : str or path
            A file there is replaced only once the new one is whole.
        """
        write_groups(self.idata, path)

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        # A pickle holds the stored format, so that it opens wherever a file does.
        return _from_plain, (storage.plain(self.idata),)

    def _rows(self) -> list[tuple[str, str]]:
        low, high = self.interval()
        places = decimals(self.se)
        rows = [
            ("log evidence", f"{self.log_evidence:.{places}f} (standard error {self.se:.{places}f})"),
            ("95% interval", in_words(low, high, lambda end: f"{end:.{places}f}", self.reliable)),
            ("count", f"{self.count:,} shrinks in {self.runs:,} runs" + ("" if self.complete else ", stopped early")),
        ]
        if self.likelihood_calls:
            rows.append(("calls", f"{self.likelihood_calls:,} of the likelihood"))
        if self.n_modes > 1:
            shares = ", ".join(f"{share:.3g}" for share in self.mode_shares[:6]) + (", ..." * (self.n_modes > 6))
            rows.append(("modes", f"{self.n_modes:,}, with shares {shares}"))
        rows += [("corrected", f"{value:+.3f} for {text}") for text, value in self.corrections.items()]
        rows += [("improper prior", ", ".join(self.improper))] * bool(self.improper)
        rows.append(("reliable", "yes" if self.reliable else "NO. " + " ".join(self._causes)))
        if skipped := [name for name, check in self.diagnostics.items() if not check.ran]:
            rows.append(("checks not run", ", ".join(skipped)))
        return rows + [("note", note) for note in self.notes]

    def __repr__(self) -> str:
        return "\n".join(["Evidence", *(f"  {name:<15}{text}" for name, text in self._rows())])

    def _repr_html_(self) -> str:
        return html_rows("Evidence", self._rows(), alarm=not self.reliable)


def decimals(se: float) -> int:
    """Decimal places that show two digits of a standard error."""
    return int(np.clip(1 - np.floor(np.log10(se)), 1, 6)) if 0 < se < np.inf else 3


def in_words(low: float, high: float, written: Callable[[float], str], holds: bool) -> str:
    """An interval as text, which does not look like one unless it ``holds``."""
    if low == high or (np.isfinite(low) and np.isfinite(high)):
        return (
            f"[{written(low)}, {written(high)}]" if holds else f"none holds; perhaps {written(low)} to {written(high)}"
        )
    if np.isfinite(low) or np.isfinite(high):
        return f"at least {written(low)}" if np.isfinite(low) else f"at most {written(high)}"
    return "none holds"


def html_rows(title: str, rows: list[tuple[str, str]], *, alarm: bool) -> str:
    """A table for notebooks. Its classes keep MathJax from reading a name as mathematics."""
    lines = [f'<caption style="text-align:left;caption-side:top"><b>{title}</b></caption>']
    for name, text in rows:
        style = "text-align:left" + ";color:#c10c3d;font-weight:bold" * (alarm and name == "reliable")
        lines.append(f'<tr><th style="{style}">{name}</th><td style="{style}">{html.escape(text)}</td></tr>')
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def _from_plain(plain: dict[str, Any]) -> Evidence:
    return load(as_idata(storage.from_plain(plain)))


def load(source: Any) -> Evidence:
    """Read a stored result. Nothing in the file is run as code.

    Parameters
    ----------
    source : str, path, DataTree or InferenceData
        A file from :meth:`Evidence.to_netcdf`, or a result's ``idata``.

    Returns
    -------
    Evidence

    Raises
    ------
    ValueError
        If the file is damaged, holds no result, or comes from a later release.
    """
    return Evidence(**storage.read(source))
