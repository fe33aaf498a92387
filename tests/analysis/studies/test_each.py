"""Every model on every data set, against quadrature."""

import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_tpa as pm_tpa
from pymc_tpa.density.model.forms import Form
from pymc_tpa.estimation.estimate import alike
from pymc_tpa.sampling.few import importance
from tests.models import conflicts, hard, peaked, witnesses
from tests.models.known import slow_but
from tests.models.participants import KNOWN, guesses, participant, perceives
from tests.stored.models import DATA_SETS, MEANS

QUIET = {"random_seed": 0, "quiet": True, "cores": 1}
BOTH = {"guesses": guesses, "perceives": perceives}


@pytest.mark.parametrize("name", slow_but(KNOWN, "perceives", "location"))
def test_each_evidence_is_right_and_most_share_one_graph(name):
    make, build, truth_of = KNOWN[name]
    data = {seed: make(seed) for seed in range(8)}
    table = pm_tpa.compare_each({name: build}, data, **QUIET)
    assert table.reliable.all() and (1.96 * table.se < 0.06).all()
    assert (abs(table.log_evidence - [truth_of(rows) for rows in data.values()]) < 4 * table.se).all()
    is_counted = [method != alike.BACKEND for method in table._study["methods"].values()]
    assert sum(is_counted) <= 2
    if name == "location":
        assert is_counted[3] and is_counted[7] and "dispersion" in table.diagnostics(3, name)


def mixture(y):
    with pm.Model() as model:
        pm.Mixture("y", [0.9, 0.1], [pm.Normal.dist(pm.Normal("mean")), pm.Normal.dist(0, 5)], observed=y)
    return model


def custom(y):
    """The density's own code holds the data set's length."""
    with pm.Model() as model:
        pm.CustomDist("y", pm.Normal("mean"), logp=lambda v, m: pm.logp(pm.Normal.dist(m, len(y)), v), observed=y)
    return model


def bounded(y):
    """The transform holds a number that differs between the data sets."""
    with pm.Model() as model:
        pm.Normal("y", pm.Uniform("mean", -len(y), 1.0), observed=y)
    return model


@pytest.mark.parametrize(
    ("build", "likelihood", "prior"),
    [
        (mixture, lambda y, m: 0.9 * stats.norm.pdf(y, m) + 0.1 * stats.norm.pdf(y, 0, 5), lambda y: stats.norm()),
        (custom, lambda y, m: stats.norm.pdf(y, m, len(y)), lambda y: stats.norm()),
        (bounded, stats.norm.pdf, lambda y: stats.uniform(-len(y), len(y) + 1)),
    ],
)
def test_no_length_or_number_of_one_data_set_stays_in_a_shared_graph(build, likelihood, prior):
    data = {length: np.random.default_rng(length).normal(0.5, 1, length) for length in (5, 2, 1, 9)}
    table = pm_tpa.compare_each({"model": build}, data, **QUIET)
    means = np.arange(-10, 10, 0.001) + 0.0005
    truths = [np.log(likelihood(y, means[:, None]).prod(1) @ prior(y).pdf(means) / 1000) for y in data.values()]
    assert (abs(table.log_evidence - truths) < 4 * table.se).all()


def test_forms_are_equal_only_for_one_graph():
    keys = [Form.of(build(participant(seed))).key for build, seed in ((guesses, 0), (guesses, 1), (perceives, 0))]
    assert keys[0] == keys[1] != keys[2]


@pytest.mark.parametrize(
    ("build", "check"),
    [
        (witnesses.smaller_basin, "modes"),
        (witnesses.small_box, "modes"),
        (hard.needle, "modes"),
        (conflicts.CONFLICTS["mean, tiny noise"], "better fit"),
        (conflicts.CONFLICTS["mean, many rows"], "conflict"),
        (peaked.chained_valley, "weights"),
    ],
)
def test_importance_sampling_declines_what_it_would_get_wrong(build, check):
    template = alike.Alike()._template(build()[0], {"prior_potentials": []})
    fired = set()

    def failures(checks):
        fired.update(failed := [name for name, each in checks.items() if not each.passed])
        return failed

    with mock.patch.object(importance, "failures", failures):
        assert [template.estimate(0.025**2, np.random.default_rng(seed)) for seed in range(6)] == [None] * 6
    assert check in fired


def test_a_data_set_that_fails_is_named_and_costs_no_other():
    data = pd.concat(participant(seed) for seed in range(3))
    clean = pm_tpa.compare_each(BOTH, data.groupby("id"), **QUIET)
    assert clean.index.names == ["id", "model"] and clean.probability.groupby("id").sum().tolist() == pytest.approx(
        [1] * 3
    )

    def fussy(rows):
        return perceives(rows if rows.id.iloc[0] != 1 else rows.drop(columns="level"))

    with pytest.warns(pm_tpa.ReliabilityWarning, match="1 of 3 data sets.*'1'.*AttributeError"):
        table = pm_tpa.compare_each(BOTH | {"perceives": fussy}, data.groupby(["id"]), **QUIET)
    pd.testing.assert_frame_equal(table.drop(1), clean.drop(1), check_dtype=False)
    assert table.log_evidence[1, "guesses"] == pytest.approx(clean.log_evidence[1, "guesses"])
    assert not table.reliable[1].any() and table.probability[1].isna().all()
    with pytest.warns(UserWarning, match=r"dropped: 1 \('1'\)"):
        assert pm_tpa.prevalence(table, random_seed=0).best_in.sum() == 2


def test_models_of_different_data_are_not_compared():
    builders = {"all": MEANS["free"], "some": lambda y: MEANS["free"](y[1:])}
    with pytest.warns(pm_tpa.ReliabilityWarning, match="observed data"):
        assert not pm_tpa.compare_each(builders, DATA_SETS, **QUIET).reliable.any()


def test_a_checkpoint_keeps_what_is_finished_and_redoes_what_has_changed(tmp_path):
    options = QUIET | {"checkpoint": tmp_path / "each.json"}
    whole = pm_tpa.compare_each(MEANS, DATA_SETS, **QUIET)

    def interrupted(y):
        if y is DATA_SETS["third"]:
            raise KeyboardInterrupt
        return MEANS["free"](y)

    with pytest.raises(KeyboardInterrupt):
        pm_tpa.compare_each(MEANS | {"free": interrupted}, DATA_SETS, **options)
    with mock.patch.object(alike.Alike, "evidence", autospec=True, side_effect=alike.Alike.evidence) as calls:
        pd.testing.assert_frame_equal(pm_tpa.compare_each(MEANS, DATA_SETS, **options), whole)
        assert calls.call_count == 2
        changed = pm_tpa.compare_each(MEANS, DATA_SETS | {"first": DATA_SETS["first"] + 1}, **options)
        assert calls.call_count == 4 and changed.log_evidence["first", "zero"] != whole.log_evidence["first", "zero"]
    options["checkpoint"].write_text("notes of mine")
    with pytest.raises(ValueError, match="no checkpoint"):
        pm_tpa.compare_each(MEANS, DATA_SETS, **options)
    assert options["checkpoint"].read_text() == "notes of mine"


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("stored/data-sets-*.json")), ids=lambda p: p.name
)
def test_a_stored_checkpoint_opens_and_loses_nothing(path, tmp_path):
    copy = tmp_path / path.name
    copy.write_bytes(path.read_bytes())
    assert pm_tpa.compare_each(MEANS, DATA_SETS, checkpoint=copy, **QUIET).reliable.all()
    before, after = (pd.read_json(each, typ="series")["outcomes"] for each in (path, copy))
    assert len(before) == 3 and before.keys() <= after.keys()


@pytest.mark.parametrize("kind", slow_but(["threads", "dask"], "threads"))
def test_an_executor_gives_the_same_table(kind):
    if kind == "dask":
        executor = pytest.importorskip("distributed").Client(
            n_workers=1, dashboard_address=None, silence_logs=logging.ERROR
        )
    else:
        executor = ThreadPoolExecutor(2)
    builders = {name: lambda y, build=build: build(y) for name, build in MEANS.items()}
    with executor:
        spread = pm_tpa.compare_each(builders, DATA_SETS, executor=executor, **QUIET)
    pd.testing.assert_frame_equal(spread, pm_tpa.compare_each(MEANS, DATA_SETS, **QUIET))


@pytest.mark.parametrize(
    ("builders", "data", "words"),
    [
        (MEANS, pd.DataFrame({"y": [1.0]}), "groupby"),
        (MEANS, {}, "at least one"),
        ({"model": pm.Model()}, DATA_SETS, "must hold functions"),
        ({"model": lambda y: None}, DATA_SETS, "No data set could be compared.*returned None"),
    ],
)
def test_bad_input_is_refused(builders, data, words):
    with pytest.raises(ValueError, match=words):
        pm_tpa.compare_each(builders, data, **QUIET)
