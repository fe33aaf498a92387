import html
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import pymc_tpa as pm_tpa
from pymc_tpa.display.plots.style import distinct_labels
from pymc_tpa.display.reports import latex, markdown
from pymc_tpa.sampling.diagnostic import Diagnostic

NAME = "<b>a_1 & 50% | é</b>"
NASTY = r"[x](y) $\frac$ *z* \input{f} ~^# β 模"


@pytest.fixture(scope="module")
def results(nested):
    first, second, third = nested[0].values()
    failed = {"mixing": Diagnostic(False, 0.9, 0.15, "The moves are stuck.")}
    return {
        NAME: replace(first, priors={NAME: NASTY}),
        NASTY: second,
        "shaky": replace(third, diagnostics=failed, _allowance=0.5),
    }


def write(results, path):
    with pytest.warns(pm_tpa.ReliabilityWarning, match="'shaky' is not reliable"):
        return pm_tpa.report(results, path, title=NAME).read_text(encoding="utf-8")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("suffix", [".html", ".md"])
def test_a_report_is_whole_and_names_stay_text(results, tmp_path, suffix):
    text = write(results, tmp_path / f"report{suffix}")
    page = Page(text if suffix == ".html" else MarkdownIt("commonmark").enable("table").render(text))
    assert not {"b", "a", "em", "script", "link"} & {tag for tag, _ in page.tags}
    assert all(attributes["src"].startswith("data:image/png") for tag, attributes in page.tags if tag == "img")
    assert page.text.index("NOT RELIABLE") < page.text.index("most probable")
    for part in (
        NAME,
        NASTY,
        "Normal(mu=0, sigma=",
        "Corrections",
        "FAILED",
        "random seed",
        "numba",
        "Huber and Schott",
    ):
        assert part in page.text
    assert f"{results[NAME].log_evidence:.2f}" in page.text


def test_latex(results, tmp_path):
    text = write(results, tmp_path / "table.tex")
    assert r"\textless{}b\textgreater{}a\_1 \& 50\% \textbar{} é\textless{}/b\textgreater{}" in text
    assert r"\input" not in text
    assert r"\textbf{Warning." in text
    if shutil.which("pdflatex"):
        (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
        done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, timeout=120)
        assert done.returncode == 0, done.stdout


@given(st.text(st.sampled_from(list("ab1. \\`*_{}[]()<>#+-!|&$~:;/@é")), min_size=1).filter(str.strip))
def test_any_name_survives_markdown(name):
    rendered = MarkdownIt("commonmark").enable("table").render(f"| a |\n| - |\n| {markdown.escape(name)} |")
    assert html.unescape(re.search("<td>(.*)</td>", rendered)[1]) == " ".join(name.split())


@given(st.text())
def test_no_name_leaves_a_latex_special_bare(name):
    bare = re.sub(r"\$[^$]+\$|\\[&%$#_{}]", "", latex.escape(name).replace(r"\$", ""))
    assert not set(bare) & set("&%$#_~^<>|\n")
    assert bare.count("{") == bare.count("}")


def test_a_bad_path_is_refused_before_any_work(tmp_path):
    for path in (tmp_path / "report.pdf", tmp_path / "missing" / "report.md"):
        with pytest.raises(ValueError, match="`path`"):
            pm_tpa.report({"never looked at": None}, path)


def test_plots(results):
    result = results[NASTY]
    assert pm_tpa.plot_evidence(result).lines[1].get_xdata().tolist() == list(result.interval())
    assert pm_tpa.plot_curve(result).lines[0].get_ydata()[[0, -1]] == pytest.approx(
        [result.log_center, result.log_evidence], abs=0.005
    )
    assert pm_tpa.plot_diagnostics(results["shaky"])[2].get_title("right") == "NOT RELIABLE"
    with pytest.warns(pm_tpa.ReliabilityWarning):
        ax = pm_tpa.plot_compare(pm_tpa.compare(results))
    assert NAME in [label.get_text() for label in ax.get_yticklabels()]
    with pytest.raises(ValueError, match="must come from `evidence`"):
        pm_tpa.plot_evidence(result.idata)
    plt.close("all")


def test_without_matplotlib(coin_result, monkeypatch, tmp_path):
    for module in ("matplotlib", "matplotlib.pyplot"):
        monkeypatch.setitem(sys.modules, module, None)
    for call in (
        lambda: pm_tpa.plot_evidence(coin_result),
        lambda: pm_tpa.report({"a": coin_result}, tmp_path / "r.html"),
    ):
        with pytest.raises(ImportError, match=r"pip install matplotlib.*\[plots\]"):
            call()
    assert "The log evidence of “a”" in pm_tpa.report({"a": coin_result}, tmp_path / "r.md").read_text("utf-8")


def test_the_curves_of_a_hypothesis_end_at_a_bound_and_show_every_entry():
    with pm.Model(coords={"side": ["left", "right"]}) as model:
        pm.Normal("y", pm.HalfNormal("sd", 1, dims="side"), 1, observed=[0.4, 1.6])
    ax = pm_tpa.plot_hypothesis(pm_tpa.hypothesis(model, "sd < 0.5", random_seed=0, quiet=True, cores=1))
    curves = {line.get_label(): line.get_data() for line in ax.lines}
    assert {"posterior [left]", "posterior [right]"} < set(curves)
    # The kernel estimate of 4,000 draws has a standard error of 0.03 there.
    assert np.interp(0.02, *curves["prior"]) == pytest.approx(np.sqrt(2 / np.pi), abs=4 * 0.03)
    assert np.interp(-0.02, *curves["prior"]) == 0
    plt.close("all")


@given(st.lists(st.text("ab +:", min_size=1, max_size=4), min_size=2, max_size=4, unique=True), st.integers(0, 60))
def test_long_names_keep_labels_of_their_own(middles, length):
    labels = distinct_labels(f"{'x + ' * length}{middle}{' + y' * length}" for middle in middles)
    assert len(set(labels)) == len(middles)
    assert max(label.count("\n") for label in labels) < 3


def test_a_long_latex_table_is_cut_into_floats_that_fit_a_page(tmp_path):
    plan = pm_tpa.design(pm_tpa.proportion_test, at=range(1, 31), simulations=10, truth=0.7, random_seed=0)
    floats = pm_tpa.report(plan, tmp_path / "plan.tex").read_text(encoding="utf-8").split(r"\begin{table}")[1:]
    rows = [each.count("[3pt]") for each in floats]
    assert sum(rows) == 60 and max(rows) < 24
