"""Random priors, composed from PyMC's distributions, parents, wrappers and transforms."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

# Each family's parameters, with a valid value for each. A parent may take the place of any but the last of a pair.
FAMILIES = {
    "Normal": {"mu": 1, "sigma": 2},
    "Laplace": {"mu": -1, "b": 1},
    "Logistic": {"mu": 0, "s": 1},
    "Gumbel": {"mu": 1, "beta": 2},
    "StudentT": {"nu": 5, "mu": 0, "sigma": 1},
    "SkewNormal": {"mu": 0, "sigma": 1, "alpha": 3},
    "HalfNormal": {"sigma": 1},
    "Exponential": {"lam": 1},
    "LogNormal": {"mu": 0, "sigma": 0.5},
    "Gamma": {"alpha": 3, "beta": 2},
    "InverseGamma": {"alpha": 4, "beta": 3},
    "Weibull": {"alpha": 2, "beta": 1},
    "Wald": {"mu": 1, "lam": 2, "alpha": 0.5},
    "Pareto": {"alpha": 4, "m": 1},
    "Beta": {"alpha": 100, "beta": 110},
    "Kumaraswamy": {"a": 2, "b": 3},
    "Uniform": {"lower": 0, "upper": 2},
    "Triangular": {"lower": -100, "c": 0.2, "upper": 100},
    "TruncatedNormal": {"mu": 0, "sigma": 1, "lower": 0, "upper": 2},
    "VonMises": {"mu": 0, "kappa": 2},
    "Bernoulli": {"p": 0.3},
    "Binomial": {"n": 6, "p": 0.4},
    "Poisson": {"mu": 3},
    "Geometric": {"p": 0.4},
    "NegativeBinomial": {"mu": 3, "alpha": 126},
    "DiscreteUniform": {"lower": 0, "upper": 4},
    "ZeroInflatedPoisson": {"psi": 0.6, "mu": 3},
}
# A random shape near 0, or a random count, puts mass beyond floating point; those cases have tests of their own.
FIXED = {("StudentT", "nu"), ("Binomial", "n"), ("DiscreteUniform", "lower"), ("DiscreteUniform", "upper")}
FIXED |= {(name, "alpha") for name in ("Gamma", "InverseGamma", "Weibull", "Pareto", "Beta", "NegativeBinomial")}
FIXED |= {("Beta", "beta"), ("Kumaraswamy", "a"), ("Kumaraswamy", "b")}
DISCRETE = set(list(FAMILIES)[list(FAMILIES).index("Bernoulli") :])
LINKS = [lambda x: x, lambda x: 1 - x, lambda x: 0.5 * x, pt.sigmoid, lambda x: 0.3 + pt.sigmoid(x), pt.tanh]
FORMULAS = [lambda x: x, lambda x: 1 + 2 * x, lambda x: -x, pt.sigmoid, pt.abs, pt.tanh, lambda x: pt.maximum(x, 0.5)]
TRANSFORMS = [transforms.ordered, transforms.log, transforms.logodds, transforms.Interval(0.2, 3)]


def typed(value, dtype):
    """``value`` in another type, if that holds it."""
    return np.array(value, dtype) if dtype and np.array(value).astype(dtype) == value else value


def wrapped(family, arguments, formula=FORMULAS[0]):
    """The keywords of a CustomDist that is ``formula`` of the family."""

    def dist(*given):
        return formula(family.dist(**dict(zip(arguments, given)), size=given[-1]))

    return {"dist": dist}


def add_variable(name, parents, choose):
    label = choose(list(FAMILIES))
    family, dtype = getattr(pm, label), choose([None, None, "int8", "float32"])
    arguments = {key: typed(value, dtype) for key, value in FAMILIES[label].items()}
    open_to_parents = [key for key in arguments if (label, key) not in FIXED]
    if parents and open_to_parents:
        arguments[choose(open_to_parents)] = choose(LINKS)(choose(parents))
    wrapper = choose(["none", "none", "transform", "truncated", "mixture", "custom"])
    shape, options = choose([(), (), (2,)]), {}
    if wrapper == "transform" and label not in DISCRETE:
        transform = choose(TRANSFORMS)
        shape = (2,) if transform is transforms.ordered else shape
        options = {"transform" if transform is transforms.ordered else "default_transform": transform}
    if wrapper == "truncated":
        bounds = choose([{"lower": 1}, {"upper": 2}, {"lower": 0, "upper": 1}])
        variable = pm.Truncated(name, family.dist(**arguments), **bounds, shape=shape)
    elif wrapper == "mixture":
        weight = choose([0.3, *(choose(LINKS)(parent) for parent in parents)])
        other = pm.Poisson.dist(2) if label in DISCRETE else choose([pm.Normal, pm.LogNormal]).dist(0, 1)
        variable = pm.Mixture(name, pt.stack([weight, 1 - weight]), [family.dist(**arguments), other], shape=shape)
    elif wrapper == "custom":
        formula = FORMULAS[0] if label in DISCRETE else choose(FORMULAS)
        variable = pm.CustomDist(name, *arguments.values(), **wrapped(family, arguments, formula), shape=shape)
    else:
        variable = family(name, **arguments, shape=shape, **options)
    return variable[0] if shape else variable, f"{name}: {wrapper} {label}{shape or ''} {dtype or ''}"


def random_prior(rng):
    """A model with no data and its description; None if PyMC itself rejects what was drawn."""

    def choose(options):
        return options[rng.integers(len(options))]

    parents, texts = [], []
    try:
        with pm.Model() as model:
            for index in range(choose([1, 1, 1, 2, 2, 2, 2, 3])):
                variable, text = add_variable(f"x{index}", parents, choose)
                parents, texts = [*parents, variable], [*texts, text]
    except (NotImplementedError, ValueError, TypeError):
        return None
    return model, "; ".join(texts)
