"""Write a comparison to a file."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_tpa.analysis.comparison.bayes_factor import BayesFactor
from pymc_tpa.analysis.comparison.scales import check_scale
from pymc_tpa.analysis.comparison.tables import Models, Prior
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.display.plots.comparison import require_curve
from pymc_tpa.display.reports import latex, markdown, page
from pymc_tpa.display.reports.content import content_of
from pymc_tpa.display.reports.parts import Content
from pymc_tpa.display.reports.studies import content_of_a_study
from pymc_tpa.estimation.storage.files import replacing, writable
from pymc_tpa.support.arguments import Seed
from pymc_tpa.support.errors import optional

_PAGES = (".html", ".htm")


def report(
    models: Models,
    path: str | os.PathLike[str],
    *,
    prior: Prior = None,
    title: str = "Model comparison",
    scale: str = "kass-raftery",
    sensitivity: pd.DataFrame | None = None,
    sequential: pd.DataFrame | None = None,
    allow_different_data: bool = False,
    random_seed: Seed = None,
    **options: Any,
) -> Path:
    """Write a Bayes factor report.

    Parameters
    ----------
    models : dict, pandas.DataFrame or BayesFactor
        As for :func:`compare`, or its table. One from :func:`compare_terms` adds the evidence for each term, the
        model-averaged effects, the formula and the priors in words; it lists the 20 most probable models and the null.
        A test by name, and the table of :func:`meta_analysis`, add their own words and plots. It may also be the
        table of :func:`compare_each`, :func:`prevalence` or :func:`design`.
    path : str or path
        Its suffix chooses the format: ".html" for a self-contained page with plots, ".md" for Markdown, or ".tex"
        for LaTeX tables and paragraphs to ``\\input``, with each model's details as comments. Its plots go in a
        folder beside it, such as "report-figures", and show in a document that loads graphicx.
    prior : dict or sequence of float, optional
        The models' prior weights.
    title : str
    scale : {"kass-raftery", "jeffreys"}
        The scale of the conclusion's grade.
    sensitivity, sequential : pandas.DataFrame, optional
        From the functions of those names. The report has their values, and all but Markdown their plots.
    allow_different_data : bool
        Accept models whose observed data differ, as for y against ln y with its Jacobian in a Potential.
        Otherwise such a comparison is not reliable.
    random_seed : int or numpy.random.Generator, optional
    **options
        For :func:`evidence`.

    Returns
    -------
    pathlib.Path
        The file written.
    """
    target = writable("path", path)
    scale = check_scale(scale)
    suffix = Path(path).suffix.lower()
    if suffix in _PAGES:
        optional("matplotlib", "plots", "An HTML report")
    elif suffix not in (".md", ".tex"):
        raise ValueError(f"`path` must end in .html, .md or .tex, not {str(path)!r}.")
    given = {"sensitivity": sensitivity, "sequential": sequential}
    curves = {kind: curve for kind, curve in given.items() if curve is not None}
    for kind, curve in curves.items():
        require_curve(curve, kind)
    content = content_of_a_study(models, str(title), random_seed)
    if content is None:
        weighing = Weighing.of(models, prior, random_seed, options | {"allow_different_data": allow_different_data})
        content = content_of(weighing, str(title), scale, curves, models if isinstance(models, BayesFactor) else None)
    elif curves or prior is not None:
        raise ValueError("The report of a study takes no `prior`, `sensitivity` or `sequential`.")
    text = _rendered(content, suffix, target)
    with replacing(target) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
    return Path(path)


def _rendered(content: Content, suffix: str, target: Path) -> str:
    """The text of the report. For LaTeX, the figures are written beside the ``target``."""
    if suffix != ".tex":
        return page.render(content) if suffix in _PAGES else markdown.render(content)
    files = latex.figure_files(content, target.stem) if find_spec("matplotlib") else {}
    for picture, name in files.items():
        (target.parent / name).parent.mkdir(exist_ok=True)
        with replacing(target.parent / name) as temporary:
            temporary.write_bytes(picture.rendered("pdf"))
    return latex.render(content, files)
