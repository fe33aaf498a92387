"""Turn models and results alike into results, and check that those can be compared."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pymc_tpa.analysis.comparison.data import comparability
from pymc_tpa.analysis.comparison.spreading import estimate_all
from pymc_tpa.density.assumptions.improper import is_shared
from pymc_tpa.density.model.potentials import listed
from pymc_tpa.density.model.restricted import unwrapped
from pymc_tpa.estimation.estimate.evidence import evidence
from pymc_tpa.estimation.estimate.problem import Outline, preflight
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.estimation.storage.files import writable
from pymc_tpa.support.arguments import Seed, seed_of, stream
from pymc_tpa.support.errors import ReliabilityWarning, quoted, warn

MAX_MODELS = 5000
_BY_MODEL = ("idata", "initvals", "prior_potentials")


def check_names(models: Any) -> None:
    if not isinstance(models, Mapping) or not 0 < len(models) <= MAX_MODELS:
        raise ValueError(
            f'`models` must be a dict of 1 to {MAX_MODELS:,} models or results, such as {{"a": a, "b": b}}.'
        )
    if len({str(name) for name in models}) < len(models):
        raise ValueError("Two keys of `models` read the same as text. Give each model a name of its own.")


def check_options(options: Mapping[str, Any]) -> None:
    known = set(inspect.signature(evidence).parameters) - {"model"}
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"Unknown argument {quoted(unknown)}. Further arguments are those of `evidence`.")


def numbered(options: dict[str, Any], index: int, seed: int, seeded: bool) -> dict[str, Any]:
    """``options`` for one of several estimates: a stream of its own, and a checkpoint of its own."""
    own = options | {"random_seed": seed_of(stream(seed, index))}
    if options.get("checkpoint") is not None:
        path = writable("checkpoint", options["checkpoint"])
        own["checkpoint"] = Path(f"{path}.{index}")
        if not seeded:
            own["random_seed"] = None
    return own


def results_of(
    models: Mapping[Any, Any], random_seed: Seed, options: dict[str, Any], allow_different_data: bool = False
) -> dict[Any, Evidence]:
    """The evidence of each. An option that differs between models may be a dict by their names."""
    check_names(models)
    check_options(options)
    calls = options_by_model(models, random_seed, options)
    refuse_early(models, calls, allow_different_data)
    pending = [name for name, item in models.items() if not isinstance(item, Evidence)]
    results = dict(models) | dict(zip(pending, estimate_all([(models[name], calls[name]) for name in pending])))
    require_a_fit(results)
    return results


def require_a_fit(results: Mapping[Any, Evidence]) -> None:
    """Raise if every model has an evidence of 0."""
    if all(result.log_evidence == -np.inf for result in results.values()):
        raise ValueError(f"The data rule out all of {quoted(results)}, so there is no Bayes factor. Add one that fits.")


def options_by_model(models: Mapping[Any, Any], random_seed: Seed, options: dict[str, Any]) -> dict[Any, Any]:
    """The options of `evidence` for each of the ``models``."""
    if options.get("idata") is not None and not _is_by_model("idata", options["idata"], models):
        raise ValueError(f"`idata` must be a dict from the models' names ({quoted(models)}) to their fits.")
    calls = {}
    seed = seed_of(random_seed)
    if options.get("prior_potentials") is not None and not isinstance(options["prior_potentials"], dict):
        options = options | {"prior_potentials": _shared_out(options["prior_potentials"], models)}
    for index, name in enumerate(models):
        own = {key: value for key, value in options.items() if not _is_by_model(key, value, models)}
        own |= {key: options[key][name] for key in options.keys() - own.keys() if name in options[key]}
        calls[name] = numbered(own, index, seed, random_seed is not None)
    return calls


def _shared_out(prior_potentials: Any, models: Mapping[Any, Any]) -> dict[Any, list[str] | None]:
    """For each model, those of one list of Potentials that it has. If it has none of them, nothing was said of it."""
    names = listed(prior_potentials)
    if not names:
        return {key: [] for key in models}
    given = {key: unwrapped(item).model for key, item in models.items() if not isinstance(item, Evidence | None)}
    own = {key: [each.name for each in model.potentials if each.name in names] for key, model in given.items()}
    # A name that no model has is kept, to be refused.
    unknown = [name for name in names if not any(name in found for found in own.values())]
    return {key: [*own.get(key, ()), *unknown] or None for key in models}


def refuse_early(models: Mapping[Any, Any], calls: Mapping[Any, dict[str, Any]], allow_different_data: bool) -> None:
    """Refuse what can be refused before any model is run, so that no work is lost."""
    outlines = {}
    for name, item in models.items():
        if isinstance(item, Evidence):
            outlines[name] = Outline(item.improper, item.settings.get("observations"))
            continue
        try:
            outlines[name] = preflight(item, calls[name])
        except ValueError as error:
            raise ValueError(f"In '{name}': {error}") from error
    check_improper({name: outline.improper for name, outline in outlines.items()})
    if not allow_different_data:
        check_units({name: outline.observations for name, outline in outlines.items() if outline.observations})


def check_units(observations: dict[Any, dict[str, int]]) -> None:
    """Raise if two models of the same number of observations give a density to different numbers of them."""
    firsts: dict[int, Any] = {}
    for name, counts in observations.items():
        first = firsts.setdefault(sum(counts.values()), name)
        if observations[first] != counts:
            raise ValueError(
                f"Of the {sum(counts.values()):,} observations, '{first}' gives a probability to "
                f"{observations[first]['with a probability']:,} and '{name}' to {counts['with a probability']:,}; the "
                "rest get a density. So their Bayes factor would change with the unit of the data. Censor or round "
                "both models alike, or use discrete distributions in both. If a density does stand for the chance of "
                "an interval of length 1, pass `allow_different_data=True`."
            )


def _is_by_model(option: str, value: Any, models: Mapping[Any, Any]) -> bool:
    """Whether ``value`` is a dict by the models' names. A variable may have such a name, but its start is no dict."""
    if option not in _BY_MODEL or not isinstance(value, dict) or not value or not set(value) <= set(models):
        return False
    starts = (each if isinstance(each, list | tuple) else [each] for each in value.values())
    return option != "initvals" or all(start is None or isinstance(start, Mapping) for own in starts for start in own)


def check_improper(improper: dict[Any, dict[str, str]]) -> None:
    """Raise unless all the models have the same ``improper`` priors."""
    # The longest descriptions say the most.
    first, reference = max(improper.items(), key=lambda item: sum(map(len, item[1].values())))
    for name, priors in improper.items():
        if differing := sorted(key for key in reference | priors if not is_shared(reference.get(key), priors.get(key))):
            raise ValueError(
                f"'{first}' and '{name}' do not share the improper prior of {quoted(differing)}, so their Bayes factor "
                "is arbitrary. Give those variables proper priors, or the same name and prior in both models."
            )


def warn_of_pitfalls(results: Mapping[Any, Evidence], given: Mapping[Any, Any], allow_different_data: bool) -> None:
    """Results that were ``given`` have not yet warned in this call that they are unreliable."""
    if conflict := comparability(results, allow_different_data).conflict:
        warn(conflict, ReliabilityWarning)
    if doubtful := [name for name, item in given.items() if isinstance(item, Evidence) and not item.reliable]:
        warn(f"The evidence of {quoted(doubtful)} is not reliable; see its `diagnostics`.", ReliabilityWarning)
