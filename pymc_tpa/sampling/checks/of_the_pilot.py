"""Do the draws come from the whole posterior? These checks need no count."""

from pymc_tpa.sampling.diagnostic import REPARAMETRIZE, Diagnostic, at_most

MOST_MISSED = 0.03  # A share of the mass, which is about the standard error at the default precision.
MOST_UNSEEN = 0.02  # The same, of modes that only one start reached.


def pilot(has_converged: bool) -> Diagnostic:
    """Whether the pilot's chains converged."""
    return at_most(
        float(not has_converged),
        0.0,
        "The chains had not converged when the warm-up ran out of work or time, so part of the posterior may not have "
        f"been visited. {REPARAMETRIZE} If you set `max_time`, allow more.",
    )


def mixing(autocorrelation: float) -> Diagnostic:
    """Whether the moves make a draw forget the point that it was copied from."""
    return at_most(
        autocorrelation,
        0.15,
        f"The chains mix too slowly: after all the moves that could be afforded, a draw still has a correlation of "
        f"{autocorrelation:.2f} with its start. {REPARAMETRIZE} Sum out any discrete variables that you can.",
    )


def reach(unreached_share: float | None) -> Diagnostic:
    """Whether little mass lies where the moves would almost never go."""
    return at_most(
        unreached_share,
        MOST_MISSED,
        f"The chains' moves are nearly always rejected in a region with {_amount(unreached_share)}, so they seldom get "
        "there. As a rule it is the end of a curved ridge, or the neck of a funnel. Choose parameters in which the "
        "ridge is straighter, non-center the funnel, or narrow the priors.",
    )


def modes(unseen_share: float | None) -> Diagnostic:
    """Whether little mass lies in modes that only one start reached."""
    return at_most(
        unseen_share,
        MOST_UNSEEN,
        "The posterior has modes that only a start or two of the search reached, or too many to keep, so others were "
        "probably missed. If you know where they are, give a list of `initvals` with one for each. Otherwise narrow "
        "the priors, or add a constraint that tells the modes apart.",
    )


def coverage(missed_share: float | None) -> Diagnostic:
    """Whether little mass was found, by a search that does not use the maps, where the chains do not go."""
    return at_most(
        missed_share,
        MOST_MISSED,
        f"A second, independent search found {_amount(missed_share)} in a region that the chains do not reach. "
        f"{REPARAMETRIZE}",
    )


def tails(missed_share: float | None, variable: str) -> Diagnostic:
    """Whether little mass lies in a tail where the chains do not go. Most of it is in that of this ``variable``."""
    return at_most(
        missed_share,
        MOST_MISSED,
        f"A tail of {variable} holds {_amount(missed_share)}, and the chains cannot follow it. As a rule the data do "
        "not bound a scale there, as when each group's outcomes are all alike: give it a prior with a light tail, such "
        "as a half-normal. If it is a scale that shrinks to 0, non-center its effects.",
    )


def overflow(share: float | None) -> Diagnostic:
    """Whether little mass lies at the edge of floating point."""
    return at_most(
        share,
        0.01,
        "The posterior reaches values that floating point cannot hold, so part of its mass is lost. This comes of "
        "shape parameters near 0 where the data say little: use a less extreme prior.",
    )


def _amount(share: float | None) -> str:
    """A ``share`` of the known mass, in words."""
    share = min(share or 0.0, 1e6)
    return f"about {share / (1 + share):.0%} of the posterior's mass"
