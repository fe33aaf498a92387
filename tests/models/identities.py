"""Random models and statements, and identities that their evidences obey. No truth is needed.

The evidence changes by a known amount when the model is written in other units, shifted, reordered or reshaped, or has
an unrelated model beside it. With no data it is 0 under any statement. And Z = P(H)·Z(H) + P(not H)·Z(not H).
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

import pymc_tpa as pm_tpa

SIMULATED = 400_000


@dataclass
class Written:
    """Builds a PyMC model whose variables and data are in a disguise. Statements see them undisguised."""

    unit: float = 1.0
    shift: float = 0.0
    shuffled: bool = False
    beside: bool = False
    data: bool = True
    added: float = 0.0  # To the log evidence, by the disguise.
    where = staticmethod(pt.where)

    def named(self, name, value):
        return pm.Deterministic(name, value)

    def normal(self, name, mean, sd, shape=()):
        flat, zero = self.shuffled and len(shape) > 0, self.shift * self.unit
        raw = pm.Normal(
            f"raw_{name}", zero + self.unit * mean, self.unit * sd, shape=(np.prod(shape),) if flat else shape
        )
        return self.named(name, ((raw[::-1].reshape(shape) if flat else raw) - zero) / self.unit)

    def positive(self, name, sd, shape=()):
        return self.named(name, pm.HalfNormal(f"raw_{name}", self.unit * sd, shape=shape) / self.unit)

    def uniform(self, name, low, high):
        return self.named(name, pm.Uniform(f"raw_{name}", self.unit * low, self.unit * high) / self.unit)

    def chance(self, name, p):
        return pm.Bernoulli(name, p)

    def observe(self, law, y):
        """``law`` makes the observed variable from the unit and the data."""
        if self.data:
            law(self.unit, self.unit * np.asarray(y, float))
            self.added -= np.size(y) * np.log(self.unit)


class Simulated:
    """Draws the prior with NumPy, in the last axis."""

    where = staticmethod(np.where)

    def __init__(self):
        self.rng, self.values = np.random.default_rng(0), {}

    def named(self, name, value):
        return self.values.setdefault(name, value)

    def normal(self, name, mean, sd, shape=()):
        return self.named(name, mean + sd * self.rng.standard_normal((*shape, SIMULATED)))

    def positive(self, name, sd, shape=()):
        return self.named(name, sd * np.abs(self.rng.standard_normal((*shape, SIMULATED))))

    def uniform(self, name, low, high):
        return self.named(name, low + (high - low) * self.rng.random(SIMULATED))

    def chance(self, name, p):
        return self.named(name, self.rng.random(SIMULATED) < p)

    def observe(self, law, y):
        pass


def _normal_data(form, mean, sd, y):
    form.observe(lambda unit, y: pm.Normal("y", unit * mean, unit * sd, observed=y), y)


# Each builds a model, and returns the quantities that a statement may compare; those first that may be equated too.
def table(form, rng):
    _normal_data(form, form.normal("mu", 0, 2, (3, 2)), 0.7, rng.normal(0, 1.5, (3, 2)))
    return ["mu[0, 0]", "mu[1, 0]", "mu[2, 1]"], []


def mixture(form, rng):
    mu, y = form.normal("mu", 0, 1.5, (2,)), rng.normal([-1.5, 1.5, 1.7], 0.3)
    form.observe(lambda unit, y: pm.NormalMixture("y", [0.5, 0.5], unit * mu, unit * 0.4, observed=y), y)
    return ["mu[0]", "mu[1]"], []


def loadings(form, rng):
    W, y = form.normal("W", 0, 1, (3, 2)), rng.normal(0, 2, (5, 1)) * [1, 0.8, -0.6] + rng.normal(0, 0.6, (5, 3))

    def law(unit, y):
        pm.MvNormal("y", np.zeros(3), unit**2 * (W @ W.T + 0.5 * np.eye(3)), observed=y)

    form.observe(law, y)
    form.named("shared", W[0, 0] * W[1, 0] + W[0, 1] * W[1, 1])
    return ["W[0, 0]", "W[2, 1]"], ["shared"]


def spike_and_slab(form, rng):
    z, spike, slab = form.chance("z", rng.choice([0.01, 0.3])), form.normal("spike", 0, 0.2), form.normal("slab", 0, 2)
    _normal_data(form, form.named("effect", form.where(z, slab, spike)), 0.5, [rng.uniform(-3, 3)])
    return ["spike", "slab"], ["effect"]


def rare_sign(form, rng):
    u, size = form.uniform("u", 0, 1), form.normal("size", 0, 1)
    _normal_data(form, form.named("effect", form.where(u < 0.03, -size, size)), 0.6, [rng.uniform(-2, 2)])
    return ["size"], ["effect"]


def hierarchy(form, rng):
    mean, sd, z = form.normal("mean", 0, 1), form.positive("sd", 1), form.normal("z", 0, 1, (3,))
    _normal_data(form, form.named("theta", mean + sd * z), 0.6, rng.normal(0, 1.5, 3))
    return ["mean", "sd"], ["theta[0]", "theta[1]"]


def scales(form, rng):
    a, b, level = form.positive("a", 1), form.positive("b", 2), form.normal("level", 0, 1)
    _normal_data(form, level + a, 0.3 + b, rng.normal(1, 1, 3))
    return ["a", "b", "level"], []


def nested_bounds(form, rng):
    top = form.positive("top", 2)
    _normal_data(form, form.uniform("x", 0, top), 0.5, [rng.uniform(0, 2)])
    return ["top"], ["x"]


KINDS = (table, mixture, loadings, spike_and_slab, rare_sign, hierarchy, scales, nested_bounds)
IDENTITIES = ("units", "shift", "shuffle", "beside", "no data", "total probability")


def _statement(linear, others, rng, may_equate):
    a, b, *rest = [*rng.permutation(linear + others), "0"]
    number, first = round(rng.uniform(0.1, 1.2), 2), rng.choice(linear)
    forms = [f"{a} > {number}", f"{a} < {b}", f"abs({a}) < {number}", f"{a} + 2 * {b} > {number}"]
    forms += [f"{a} < {b} and {b} < {rest[0]} + 1", f"{a} * {b} < {number}"]
    if may_equate:
        forms += [f"{first} = {number}", f"{linear[0]} / 3 = {linear[-1]}" if len(linear) > 1 else f"{first} = 1"]
    return str(rng.choice(forms))


def _built(kind, seed, form):
    with pm.Model() as model:
        quantities = kind(form, np.random.default_rng(seed))
        if form.beside:
            pm.Normal("far", pm.Normal("unrelated", 0, 1e7), 1, observed=3e6)
            form.added += stats.norm.logpdf(3e6, 0, np.hypot(1e7, 1))
    return model, quantities


def identity(seed, precision=0.1):
    """A description, the gap between the two sides of an identity, its standard error, and whether all was reliable."""
    rng = np.random.default_rng(seed)
    kind, name = KINDS[rng.integers(len(KINDS))], IDENTITIES[rng.integers(len(IDENTITIES))]
    plain, quantities = _built(kind, seed, Written())
    statement = _statement(*quantities, rng, may_equate=name != "total probability")
    options, told = {"precision": precision, "quiet": True, "cores": 1}, f"{kind.__name__} | {statement} | {name}"

    def evidence(model, side):
        return pm_tpa.evidence(model, random_seed=3 * seed + side, **options)

    try:
        restricted = pm_tpa.restrict(plain, statement)
    except ValueError as error:
        assert "zero prior mass" in str(error) or "not linear" in str(error), error
        return f"{told} | refused", 0.0, np.inf, True
    if name == "no data":
        form = Written(unit=rng.choice([1e-9, 1, 1e9]), data=False)
        result = evidence(pm_tpa.restrict(_built(kind, seed, form)[0], statement), 0)
        return told, result.log_evidence, result.se, result.reliable
    if name == "total probability":
        kind(prior := Simulated(), np.random.default_rng(seed))
        chance = np.mean(np.all([eval(part, {}, prior.values) for part in statement.split(" and ")], 0))
        if chance > 0.999:
            return f"{told} | certain", 0.0, np.inf, True
        factor = pm_tpa.hypothesis(plain, statement, against="complement", random_seed=seed, **options)
        parts = np.add(np.log([chance, 1 - chance]), [factor.a.log_evidence, factor.b.log_evidence])
        whole = evidence(plain, 0)
        errors = [whole.se, *(special.softmax(parts) * [factor.a.se, factor.b.se])]
        errors.append((SIMULATED * chance * (1 - chance)) ** -0.5)
        return (
            told,
            special.logsumexp(parts) - whole.log_evidence,
            np.linalg.norm(errors),
            factor.reliable and whole.reliable,
        )
    form = {
        "units": Written(unit=rng.choice([1e-9, 1e9])),
        "shift": Written(shift=rng.choice([-1e4, 1e6])),
        "shuffle": Written(shuffled=True),
        "beside": Written(beside=True),
    }[name]
    disguised = _built(kind, seed, form)[0]
    if rng.random() < 0.25:
        told, restricted = f"{kind.__name__} | as it is | {name}", plain
    else:
        disguised = pm_tpa.restrict(disguised, statement)
    first, second = evidence(restricted, 0), evidence(disguised, 1)
    gap = second.log_evidence - form.added - first.log_evidence
    return told, gap, np.hypot(first.se, second.se), first.reliable and second.reliable
