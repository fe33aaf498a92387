"""The sections of a report from which the analysis can be repeated, and each model's technical details."""

from collections.abc import Iterator

from pymc_tpa.analysis.comparison.search import Search, causes_of, count_in_words
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.display.reports.parts import Section, Table
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.sampling.diagnostic import Diagnostic


def of_methods(weighing: Weighing, best: Evidence) -> Iterator[Section]:
    reading = Table(("Column", "Read as"), list(weighing.reading)) if weighing.reading else None
    if study := weighing.study:
        includes = " and ".join(filter(None, [", ".join(study["includes"]), "the intercept"]))
        text = (
            f"The formula is {study['formula']}. The response, {study['response']}, has {study['rows']:,} rows, and "
            f"is {study['likelihood']}. There are {count_in_words(weighing.count)} submodels, in which an interaction "
            f"comes with its margins. Each includes {includes}; “1” has nothing else."
        )
        yield Section("The data and the models", text, reading)
        yield Section("Priors", study["rule"], Table(("For", "Prior"), list(study["priors"].items())))
    elif not _is_by_quadrature(best) and (observed := best._groups.get("observed_data")) is not None:
        sizes = ", ".join(f"{name} ({len(observed[name]):,} rows)" for name in observed)
        yield Section("The data", f"The observed data are {sizes}. Each model's priors are among its details.", reading)
    yield Section("Methods", _computation(weighing) + (_of_a_search(weighing.search) if weighing.search else ""))


def _is_by_quadrature(result: Evidence) -> bool:
    return bool(result.settings.get("backend") == "quadrature")


def _of_a_search(search: Search) -> str:
    return (
        f" The submodels were too many to list, and were searched by {search['posterior']['chains']} Markov chains, "
        f"with {search['scans']:,} scans each after their warm-up. A listed submodel has its own evidence. The sum "
        "over all the others is from a bridge to a fitted distribution, and inclusion probabilities are means of "
        "conditional ones. Their intervals come from the differences between the chains, and allow for submodels "
        f"that none visited. The checks of convergence {'FAILED' if causes_of(search) else 'passed'}."
    )


def _computation(weighing: Weighing) -> str:
    results = list(weighing.results.values())
    versions = results[0].settings["versions"]
    counted = [result for result in results if result.runs]
    text = f"Marginal likelihoods were computed with pymc-tpa {versions['pymc-tpa']}, on PyMC {versions['pymc']}."
    if all(map(_is_by_quadrature, results)):
        return (
            f"{text} Each is the probability, or the density, of the statistics that are tested. It was found in "
            "closed form or by adaptive quadrature on the log scale, whose error is negligible."
        )
    if closed := [result for result in results if result.settings.get("backend") == "closed form"]:
        text += (
            " The intercept, the coefficients and σ were integrated out in closed form"
            + f" for {len(closed):,} of the models" * (len(closed) < len(results))
            + ". Where one g remained, it was integrated by quadrature, whose error is negligible."
        )
    if not counted:
        return text
    fewest, most = (f"{pick(result.runs for result in counted):,}" for pick in (min, max))
    centers = {result.settings["center"] for result in counted}
    how = " or ".join(sorted({"auto": "bridge sampling", "flat": "uniform draws"}[center] for center in centers))
    passed = "All checks passed."
    if skipped := {name for result in counted for name, check in result.diagnostics.items() if not check.ran}:
        passed = f"All checks that ran passed. Not run for some or all models: {', '.join(sorted(skipped))}."
    if not all(result.reliable for result in counted):
        passed = "Some checks FAILED, and those intervals were widened."
    return (
        f"{text} The {'other ' * bool(closed)}integrals were estimated with the Tootsie Pop Algorithm of Huber and "
        f"Schott. For each, {fewest if fewest == most else f'{fewest} to {most}'} runs shrank L1 balls at "
        "random, in coordinates fitted to a pilot sample, from the whole parameter space to a central ball. With "
        "independent draws, the number of shrinks is Poisson, with a mean proportional to the log ratio of the two "
        f"masses. The mass of the central ball was estimated by {how}. Intervals combine the Gamma posterior of each "
        "Poisson mean, under Jeffreys' prior, with a normal error for the center; they describe numerical error "
        "only. The draws came from Markov chains, which were checked for convergence, mixing and overdispersion. "
        f"{passed}"
    )


def _outcome(check: Diagnostic) -> str:
    if not check.ran:
        return "not run"
    return "passed" if check.passed else "FAILED"


def tables_of(result: Evidence) -> dict[str, Table]:
    checks = result.diagnostics
    settings = dict(result.settings)
    versions = ", ".join(f"{package} {number}" for package, number in settings.pop("versions").items())
    run = {
        "runs (k)": f"{result.runs:,}",
        "shrinks (N)": f"{result.count:,}",
        "log mass of the center": f"{result.log_center:.4f} (standard error {result.center_se:.4f})",
        "modes": f"{result.n_modes:,}",
    }
    run = (run if result.runs else {}) | {name.replace("_", " "): str(value) for name, value in settings.items()}
    corrections: list[tuple[str, ...]] = [(text, f"{value:+.4f}") for text, value in result.corrections.items()]
    tables = {
        "Priors": Table(("Variable", "Prior"), list(result.priors.items())),
        "Corrections": Table(("For", "Added to the log evidence"), corrections or [("none needed", "0")]),
        "Run": Table(("Setting", "Value"), [*run.items(), ("versions", versions)]),
        "Diagnostics": Table(
            ("Check", "Value", "Limit", "Outcome"),
            [
                (name, f"{check.value:.3g}" if check.ran else "", f"{check.limit:g}", _outcome(check))
                for name, check in checks.items()
            ],
            frozenset(i for i, check in enumerate(checks.values()) if not check.passed),
        ),
    }
    return {name: table for name, table in tables.items() if table.rows}
