"""Which Potentials are prior, and which are likelihood. A graph cannot show that, so the user says."""

from collections.abc import Sequence
from typing import Any

from pymc_tpa.density.model.describe import stated_words
from pymc_tpa.density.model.likelihood import is_likelihood
from pymc_tpa.density.model.restricted import Restricted
from pymc_tpa.support.errors import quoted


def users_potentials(model: Any, given: Restricted) -> list[Any]:
    """The Potentials of ``model`` that this package did not add. ``given`` is what the user passed."""
    others = [each for each in model.potentials if each.name not in given.conditions]
    return [each for each in others if not stated_words(each) and not is_likelihood(each)]


def potentials_of_the_prior(model: Any, names: Any, given: Restricted) -> list[Any]:
    """The Potentials that are part of the prior: this package's own, and those with the ``names``."""
    theirs = users_potentials(model, given)
    names = _unless_told(model, theirs, given) if names is None else _checked(names, model)
    return [each for each in model.potentials if (each not in theirs and not is_likelihood(each)) or each.name in names]


def needs_no_word(given: Restricted) -> bool:
    """Whether the role of each Potential is known without `prior_potentials`."""
    count = len(users_potentials(given.model, given))
    has_data = bool(given.model.observed_RVs) or any(map(is_likelihood, given.model.potentials))
    return not count or given.bambi is not None or (count == 1 and not has_data)


def _unless_told(model: Any, potentials: list[Any], given: Restricted) -> list[str]:
    """The names of those that are prior where the user has said nothing, if that is certain."""
    names = [each.name for each in potentials]
    if needs_no_word(given):
        # Bambi's are constraints on the parameters. The lone Potential of a model with no data is its likelihood.
        return names if given.bambi else []
    kind = "the Potential" + "s" * (len(names) > 1)
    raise ValueError(
        f"The model has {kind} {quoted(names)}, and the evidence depends on whether each is part of the prior or of "
        "the likelihood. List those of the prior, such as a constraint or a penalty, as in "
        f"`prior_potentials={names}`; the prior is then normalized with them. Or pass `prior_potentials=[]` if all "
        "are likelihood."
    )


def listed(names: Any) -> list[str]:
    """The names in the argument `prior_potentials`."""
    names = [names] if isinstance(names, str) or hasattr(names, "owner") else names
    if not isinstance(names, Sequence | set | frozenset):
        raise ValueError(f"`prior_potentials` must be a list of names of Potentials, not {names!r}.")
    return [str(getattr(name, "name", name)) for name in names]


def _checked(names: Any, model: Any) -> list[str]:
    known = [potential.name for potential in model.potentials]
    if unknown := [name for name in listed(names) if name not in known]:
        raise ValueError(
            f"`prior_potentials` names {quoted(unknown)}, but the model's Potentials are: {quoted(known) or 'none'}."
        )
    if wrong := [each.name for each in model.potentials if each.name in listed(names) and is_likelihood(each)]:
        raise ValueError(f"`prior_potentials` names {quoted(wrong)}, which came from `likelihood`. Leave that out.")
    return listed(names)
