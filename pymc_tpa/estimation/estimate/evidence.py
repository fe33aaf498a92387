"""The evidence of a model: check the arguments, compile, pilot and count, and report."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pymc_tpa.density.evaluation.calls.ledger import Ledger
from pymc_tpa.estimation.estimate.assemble import assemble, ruled_out
from pymc_tpa.estimation.estimate.calling import calling
from pymc_tpa.estimation.estimate.options import DEFAULT_PRECISION, Method, Resources, deadline_of, goal_from, goal_of
from pymc_tpa.estimation.estimate.problem import Problem
from pymc_tpa.estimation.estimate.work import Work
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.sampling.integral import Goal
from pymc_tpa.support.arguments import Seed, flag, seed_of
from pymc_tpa.support.errors import ReliabilityWarning, warn

_SHORTFALL = 1.5  # Of the standard error asked for.
_DOUBTS = {
    (False, False): "its interval was widened",
    (False, True): "it is only a lower bound",
    (True, False): "it is only an upper bound",
    (True, True): "it may be off either way",
}


def evidence(
    model: Any = None,
    *,
    idata: Any = None,
    precision: float = DEFAULT_PRECISION,
    runs: int | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    step: str = "auto",
    center: str = "auto",
    backend: str = "auto",
    prior_potentials: Sequence[str] | None = None,
    allow_improper: bool = False,
    initvals: Mapping[Any, Any] | Sequence[Mapping[Any, Any] | None] | None = None,
    max_time: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    quiet: bool = False,
) -> Evidence:
    """Estimate the log marginal likelihood of a model by the Tootsie Pop Algorithm.

    Parameters
    ----------
    model : pymc.Model or bambi.Model, optional
        Or one from :func:`restrict`. By default, the model in context. It is not changed.
    idata : DataTree, InferenceData or path, optional
        An existing fit, from which the pilot starts. The search for other modes still runs.
    precision : float
        The half-width of the 95% interval on the log evidence, from 0.001 to 10.
    runs : int, optional
        Fix the paper's k instead; at least 20.
    epsilon, delta : float, optional
        Or use the two-phase scheme: the evidence is within a factor of ``1 + epsilon``, except with probability
        ``delta``, provided that the draws are independent and from the posterior.
    step : {"auto", "nuts", "slice"}
        The moves inside a ball: the fastest that suit the model, ``pm.NUTS``, or ``pm.Slice``.
    center : {"auto", "flat"}
        "flat" is the paper's center, on which the density varies by at most a factor of 2. Its cost grows
        quickly with the dimension.
    backend : {"auto", "numba", "numpy"}
        What evaluates the model. NumPy starts at once; numba is quicker for each point, after seconds of compiling.
        "auto" moves to numba when the work, which is counted and not timed, pays for that. A model that the one
        asked for cannot take goes to the other; ``settings["backend"]`` says which did the count.
    prior_potentials : sequence of str, optional
        Names of the Potentials that are part of the prior, which is then normalized. The rest are likelihood, so
        ``[]`` says that all are. A model with Potentials needs this, unless it has one and no observed variable.
    allow_improper : bool
        Accept Flat and HalfFlat priors. The result is then good only for comparison with models that share them.
    initvals : dict or list of dict, optional
        As in ``pm.sample``. Each is a place to look for a mode.
    max_time : float, optional
        Seconds after which to wind up, and return a wider interval. If the model calls a function of your own or a
        solver, no call begins after that. Otherwise a short pilot and one ensemble of runs are always done.
    checkpoint : str or path, optional
        A file in which to save progress, and from which to resume if it exists.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the ensembles; or the calls, if the model calls a function of your own or a solver.
    cores : int, optional
        How many of those to run at once on this machine; by default its cores, up to 4. The result is the same
        for any number.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    quiet : bool
        Show neither the progress bar nor log messages. Warnings are still issued.

    Returns
    -------
    Evidence

    Raises
    ------
    ValueError
        If an argument is bad, or the model has no evidence. The message names the cause and the remedy.
    RuntimeError
        If an Op or a :func:`likelihood` of the user's own fails. The message gives the point.
    TimeoutError
        If ``max_time`` stops the calls before there is any estimate. The message says how much more is needed.

    Warns
    -----
    ReliabilityWarning
        If a check fails even after more effort. The result then has ``reliable == False`` and a wider
        interval, which has no upper end if mass may have been missed.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     y = pm.Binomial("y", 100, pm.Beta("p", 2, 5), observed=57)
    >>> result = evidence(model, random_seed=1, quiet=True)
    >>> round(result.log_evidence)
    -5
    """
    goal, asked = goal_of(precision, runs, epsilon, delta)
    resources = Resources.of(max_time, checkpoint, executor, cores, progressbar, quiet)
    method = Method(step, center, backend)
    seed = seed_of(random_seed)
    with calling(Ledger(), resources):
        # The density, and the prior's mass.
        problem = Problem(model, idata, initvals, prior_potentials, flag("allow_improper", allow_improper), seed)
        for note in problem.notes:
            warn(note, UserWarning)
        # For each integral: the pilot and the count, unless a checkpoint holds its runs. Then the result.
        work = Work.begin(problem, method, seed, random_seed is not None, resources.checkpoint)
        result = _finish(work, goal, asked, resources)
        if problem.fitted is not None and work.progress.integrals[0].batches:
            draws = work.progress.integrals[0].tally().draws
            problem.fitted.numerical_check(problem.joint.density, problem.joint.density(draws[:1000], "value")[0])
    return replace(result, likelihood_calls=work.ledger.points_of_users_code)


def refine(
    result: Evidence,
    precision: float,
    *,
    max_time: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    cores: int | None = None,
    progressbar: bool = True,
    quiet: bool = False,
) -> Evidence:
    """Add runs to a result until it has a tighter precision.

    The pilot and the runs already done are kept, and so are the data as they were then.

    Parameters
    ----------
    result : Evidence
        From :func:`evidence` in this process. It is not changed. To refine in another process, call
        :func:`evidence` again with the same ``checkpoint``.
    precision : float
        The new half-width of the 95% interval.
    max_time, checkpoint, executor, cores, progressbar, quiet
        As for :func:`evidence`; ``checkpoint`` must be a new file, or this result's own.

    Returns
    -------
    Evidence
    """
    goal, asked = goal_of(precision, None, None, None)
    resources = Resources.of(max_time, checkpoint, executor, cores, progressbar, quiet)
    if not isinstance(result, Evidence) or result._work is None:
        raise ValueError(
            "`result` must come from `evidence` in this process: a stored result holds no model. To add runs later, "
            "call `evidence` with a `checkpoint`, and then again with the same one and a tighter `precision`."
        )
    work = result._work.fork()
    with work.problem.snapshot.restored(), calling(work.ledger, resources):
        if resources.checkpoint is not None and resources.checkpoint.exists():
            work = Work.begin(work.problem, work.method, work.progress.seed, True, resources.checkpoint)
        return _finish(work, goal, asked, resources)


def evidence_in_series(problem: Problem, options: Mapping[str, Any], before: Evidence | None) -> Evidence:
    """A result without draws, for these options of `evidence`. It shares what it can with the point ``before``."""
    goal, asked = goal_from(options)
    given = options.get("random_seed")
    resources = replace(Resources.shared(options), deadline=deadline_of(options.get("max_time")))
    resources = replace(resources, checkpoint=options.get("checkpoint"))
    method = Method(*(options.get(name, "auto") for name in ("step", "center", "backend")))
    with calling(Ledger(), resources):
        work = Work.begin(problem, method, seed_of(given), given is not None, resources.checkpoint)
        if before is not None and resources.checkpoint is None:
            # A checkpoint is of one estimate, which must not depend on others.
            work = work.after(before._work)
        if problem.is_ruled_out():
            return ruled_out(work, asked)
        if work.advance(goal, resources):
            raise KeyboardInterrupt
        result = assemble(work, asked, with_draws=False)
    warn_of_shortfalls(result, variance=goal.variance)
    return result


def _finish(work: Work, goal: Goal, asked: dict[str, Any], resources: Resources) -> Evidence:
    if work.problem.is_ruled_out():
        return ruled_out(work, asked)
    interrupted = work.advance(goal, resources)
    result = replace(assemble(work, asked), _interrupted=interrupted)
    for note in result.notes[len(work.problem.notes) :]:
        warn(note, UserWarning)
    warn_of_shortfalls(result, None if work.problem.approximations else goal.variance)
    return result


def warn_of_shortfalls(result: Evidence, variance: float | None = None) -> None:
    """Warn if the result is incomplete, far from the ``variance`` that was asked for, or not reliable."""
    checks = result.diagnostics.items()
    in_tails = [check.value for name, check in checks if name.endswith(("tails", "reach")) and check.ran]
    if not result.complete:
        cause = "Interrupted" if result._interrupted else "`max_time` ran out"
        lost = " The guarantee of `epsilon` and `delta` does not hold." if "epsilon" in result.settings else ""
        warn(
            f"{cause} after {result.runs:,} runs, so the interval is wider than asked. `refine` adds more.{lost}",
            UserWarning,
        )
    elif result.reliable and max(in_tails, default=0) > result.se / 2:
        warn(
            f"The precision reached is {1.96 * result.se:.2g}, as the draws lack about {max(in_tails):.1%} of the mass "
            "in a tail or at the end of a ridge. The interval allows for that, and more runs would not narrow it. If "
            "the data do not bound a scale, give it a prior with a light tail, such as a half-normal.",
            UserWarning,
        )
    elif result.reliable and variance and result.se**2 > _SHORTFALL**2 * variance:
        reached = 1.96 * result.se
        warn(
            f"The precision reached is {reached:.2g}, as this model is hard. `refine` with a tighter one adds runs.",
            UserWarning,
        )
    if not result.reliable:
        doubt = _DOUBTS[result._open_ends]
        warn(f"This log evidence is not reliable, and {doubt}. {' '.join(result._causes)}", ReliabilityWarning)
