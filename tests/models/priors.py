"""One prior for every distribution that PyMC exports. With no data, each has a log evidence of 0 or is refused."""

import numpy as np
import pymc as pm

COV = np.array([[1.0, 0.5], [0.5, 2.0]])
PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
BASE_CLASSES = {"Continuous", "Discrete", "Distribution", "SymbolicRandomVariable"}
REFUSED = {
    *("Censored", "DiracDelta", "DirichletMultinomial", "Flat", "HalfFlat", "HurdleGamma", "HurdleLogNormal"),
    *("Multinomial", "OrderedMultinomial", "Simulator"),
}


def normal(*arguments, **options):
    return pm.Normal.dist(*arguments, **options)


def unnormalized(value, mu):
    return -0.5 * (value - mu) ** 2


def arguments():
    """The arguments of each distribution, after its name."""
    plane = {"init_dist": pm.MvNormal.dist(np.zeros(2), COV), "steps": 2}
    walk = {"init_dist": normal(0, 1), "steps": 3}
    return {
        "AR": {"rho": [0.6], "sigma": 0.7} | walk,
        "AsymmetricLaplace": {"kappa": 2, "mu": 1, "b": 0.5},
        "Bernoulli": {"p": 0.3},
        "Beta": {"alpha": 0.7, "beta": 3},
        "BetaBinomial": {"n": 12, "alpha": 0.7, "beta": 2},
        "Binomial": {"n": 12, "p": 0.3},
        "CAR": {"mu": np.zeros(3), "W": PATH, "alpha": 0.6, "tau": 2},
        "Categorical": {"p": [0.1, 0.6, 0, 0.3]},
        "Cauchy": {"alpha": 1, "beta": 2},
        "Censored": {"dist": normal(), "lower": 0, "upper": None},
        "ChiSquared": {"nu": 3},
        "CustomDist": {"logp": lambda value: unnormalized(value, 1.0)},
        "DensityDist": {"logp": lambda value: unnormalized(value, 1.0)},
        "DiracDelta": {"c": 1.5},
        "Dirichlet": {"a": [0.5, 1, 3]},
        "DirichletMultinomial": {"n": 5, "a": [1, 2, 3]},
        "DiscreteUniform": {"lower": -3, "upper": 400},
        "DiscreteWeibull": {"q": 0.8, "beta": 0.9},
        "EulerMaruyama": {"dt": 0.1, "sde_fn": lambda x, rate: (-rate * x, 1.0), "sde_pars": (0.5,)} | walk,
        "ExGaussian": {"mu": 1, "sigma": 0.5, "nu": 2},
        "Exponential": {"lam": 3},
        "Flat": {},
        "GARCH11": {"omega": 0.5, "alpha_1": 0.3, "beta_1": 0.3, "initial_vol": 1.0, "steps": 3},
        "Gamma": {"alpha": 0.5, "beta": 2},
        "GaussianRandomWalk": {"mu": 0.2, "sigma": 0.5} | walk,
        "Geometric": {"p": 0.05},
        "Gumbel": {"mu": 1, "beta": 2},
        "HalfCauchy": {"beta": 2},
        "HalfFlat": {},
        "HalfNormal": {"sigma": 2},
        "HalfStudentT": {"nu": 3, "sigma": 2},
        "HurdleGamma": {"psi": 0.6, "alpha": 2, "beta": 1},
        "HurdleLogNormal": {"psi": 0.6, "mu": 0, "sigma": 1},
        "HurdleNegativeBinomial": {"psi": 0.6, "mu": 4, "alpha": 2},
        "HurdlePoisson": {"psi": 0.6, "mu": 4},
        "HyperGeometric": {"N": 30, "k": 12, "n": 10},
        "ICAR": {"W": PATH, "sigma": 2.0},
        "Interpolated": {"x_points": np.arange(4.0), "pdf_points": np.array([1.0, 5, 2, 1])},
        "InverseGamma": {"alpha": 2, "beta": 3},
        "KroneckerNormal": {"mu": np.zeros(4), "covs": [COV, COV], "sigma": 0.3},
        "Kumaraswamy": {"a": 2, "b": 3},
        "LKJCholeskyCov": {"n": 3, "eta": 2.0, "sd_dist": pm.Exponential.dist(1, shape=3)},
        "LKJCorr": {"n": 3, "eta": 1.0},
        "Laplace": {"mu": 1, "b": 2},
        "LogNormal": {"mu": 1, "sigma": 2},
        "Logistic": {"mu": 1, "s": 2},
        "LogitNormal": {"mu": 1, "sigma": 2},
        "Lognormal": {"mu": 1, "sigma": 2},
        "MatrixNormal": {"mu": np.zeros((2, 2)), "rowcov": COV, "colcov": COV},
        "Mixture": {"w": [0.3, 0.7], "comp_dists": [pm.Gamma.dist(2, 1), pm.LogNormal.dist(3, 0.2)]},
        "Moyal": {"mu": 1, "sigma": 2},
        "Multinomial": {"n": 5, "p": [0.2, 0.3, 0.5]},
        "MvGaussianRandomWalk": {"mu": np.zeros(2), "cov": COV} | plane,
        "MvNormal": {"mu": np.zeros(2), "cov": COV},
        "MvStudentT": {"nu": 3, "mu": np.zeros(2), "scale": COV},
        "MvStudentTRandomWalk": {"nu": 4, "mu": np.zeros(2), "scale": COV} | plane,
        "NegativeBinomial": {"mu": 30, "alpha": 0.8},
        "Normal": {"mu": 1, "sigma": 2},
        "NormalMixture": {"w": [0.2, 0.8], "mu": [-20, 5], "sigma": [0.5, 2]},
        "OrderedLogistic": {"eta": 0.3, "cutpoints": np.array([-1.0, 0.5])},
        "OrderedMultinomial": {"eta": 0.3, "cutpoints": np.array([-1.0, 0.5]), "n": 4},
        "OrderedProbit": {"eta": 0.3, "cutpoints": np.array([-1.0, 0.5])},
        "Pareto": {"alpha": 2, "m": 3},
        "Poisson": {"mu": 2500},
        "PolyaGamma": {"h": 1, "z": 0.5},
        "RandomWalk": {"innovation_dist": pm.Laplace.dist(0, 1)} | walk,
        "Rice": {"nu": 2, "sigma": 1.5},
        "Simulator": {"fn": lambda rng, mu, size: rng.normal(mu, size=size), "params": (0.0,)},
        "SkewNormal": {"mu": 1, "sigma": 2, "alpha": 4},
        "SkewStudentT": {"a": 2, "b": 4, "mu": 1, "sigma": 2},
        "StickBreakingWeights": {"alpha": 2, "K": 3},
        "StudentT": {"nu": 2, "mu": 1, "sigma": 2},
        "Triangular": {"lower": -1, "upper": 3, "c": 0},
        "Truncated": {"dist": pm.Gamma.dist(2, 1), "lower": 1, "upper": 4},
        "TruncatedNormal": {"mu": 1, "sigma": 2, "lower": 0},
        "Uniform": {"lower": -1, "upper": 3},
        "VonMises": {"mu": 3, "kappa": 0.5},
        "Wald": {"mu": 1, "lam": 2, "alpha": 0.5},
        "Weibull": {"alpha": 1.5, "beta": 2},
        "Wishart": {"nu": 4, "V": COV},
        "WishartBartlett": {"S": COV, "nu": 4},
        "ZeroInflatedBinomial": {"psi": 0.6, "n": 40, "p": 0.7},
        "ZeroInflatedNegativeBinomial": {"psi": 0.6, "mu": 8, "alpha": 2},
        "ZeroInflatedPoisson": {"psi": 0.6, "mu": 50},
        "ZeroSumNormal": {"sigma": 2, "shape": 4},
    }


def prior_only(name):
    with pm.Model() as model:
        getattr(pm, name)("x", **arguments()[name])
    return model
