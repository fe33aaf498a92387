"""Models of further kinds, on simulated data, as their users write them."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special


def zero_inflated():
    """Counts of salamanders at 23 sites, negative binomial with excess zeros, and a site effect in either part."""
    rng, site = np.random.default_rng(1), np.arange(644) % 23
    x = rng.normal(size=(644, 3))
    mean = np.exp(0.6 + x @ [0.5, -0.3, 0] + rng.normal(0, 0.5, 23)[site])
    y = rng.negative_binomial(2, 2 / (2 + mean)) * (rng.random(644) < special.expit(1 + rng.normal(0, 0.6, 23)[site]))
    with pm.Model() as model:
        sites = pm.HalfNormal("sd", 1, shape=(2, 1)) * pm.Normal("z", shape=(2, 23)) + pm.Normal(
            "level", 0, 2, shape=(2, 1)
        )
        mean = pt.exp(sites[0, site] + x @ pm.Normal("slopes", shape=3))
        present = pm.math.sigmoid(sites[1, site])
        pm.ZeroInflatedNegativeBinomial("y", psi=present, mu=mean, alpha=pm.Exponential("alpha", 0.5), observed=y)
    return model


def maximal_design():
    """A 2 × 2 design with all slopes varying, and correlated, over 40 people and 16 items."""
    rng, (person, item) = np.random.default_rng(2), np.divmod(np.arange(640), 16)
    a, b = (person + item) % 2 - 0.5, (person + item) // 2 % 2 - 0.5
    x = np.c_[np.ones(640), a, b, a * b]
    slopes = [6, 0.1, -0.05, 0] + rng.normal(0, [0.25, 0.08, 0.05, 0.05], (40, 4))[person]
    y = rng.normal((x * (slopes + rng.normal(0, [0.1, 0.05, 0.02, 0.02], (16, 4))[item])).sum(1), 0.3)
    with pm.Model() as model:
        slopes = pm.Normal("slopes", [6, 0, 0, 0], [1.5, 1, 1, 1])
        for name, group in {"person": person, "item": item}.items():
            root, _, _ = pm.LKJCholeskyCov(f"{name}_root", n=4, eta=2, sd_dist=pm.HalfNormal.dist(0.5, shape=4))
            slopes = slopes + (pm.Normal(f"{name}_z", shape=(group.max() + 1, 4)) @ root.T)[group]
        pm.Normal("y", (x * slopes).sum(1), pm.HalfNormal("noise"), observed=y)
    return model


def ordinal_ratings():
    """Ratings on five points by 60 judges, each with a centered effect."""
    rng, judge = np.random.default_rng(3), np.arange(900) % 60
    x = rng.normal(size=(900, 2))
    y = np.searchsorted([-2, -0.6, 0.7, 2.2], rng.logistic(x @ [0.8, -0.4] + rng.normal(0, 0.9, 60)[judge]))
    with pm.Model() as model:
        ordered = pm.distributions.transforms.ordered
        cuts = pm.Normal("cuts", 0, 3, shape=4, transform=ordered, initval=[-1.5, -0.5, 0.5, 1.5])
        score = x @ pm.Normal("slopes", shape=2) + pm.Normal("judges", 0, pm.Exponential("sd", 1), shape=60)[judge]
        pm.OrderedLogistic("y", score, cuts, observed=y, compute_p=False)
    return model


def paired_comparisons():
    """Bradley and Terry's model of 1,200 games among 90 players, whose skills sum to zero."""
    rng = np.random.default_rng(4)
    first = rng.integers(90, size=1200)
    second, skill = (first + rng.integers(1, 90, 1200)) % 90, rng.normal(size=90)
    won = rng.random(1200) < special.expit(0.2 + skill[first] - skill[second])
    with pm.Model() as model:
        skill = pm.ZeroSumNormal("skill", pm.HalfNormal("sd", 2), shape=90)
        pm.Bernoulli("won", logit_p=pm.Normal("advantage") + skill[first] - skill[second], observed=won.astype(int))
    return model


def pharmacokinetics():
    """One compartment with absorption; three varying parameters for each of 12 patients."""
    rng, hours = np.random.default_rng(5), np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])

    def concentration(logs, exp):
        absorbed, cleared, volume = (exp(logs[:, [k]]) for k in range(3))
        return 4.5 * absorbed * (exp(-cleared * hours) - exp(-absorbed * hours)) / (volume * (absorbed - cleared))

    y = rng.normal(concentration(rng.normal([0.5, -2.5, -0.8], [0.6, 0.15, 0.15], (12, 3)), np.exp), 0.7)
    with pm.Model() as model:
        logs = pm.Normal("typical", [0.5, -2.5, -1], 0.7) + pm.HalfNormal("sd", 0.5, shape=3) * pm.Normal(
            "z", shape=(12, 3)
        )
        pm.Normal("y", concentration(logs, pt.exp), pm.HalfNormal("noise", 2), observed=y)
    return model


def latent_process():
    """Counts at 60 times, whose log rate is a Gaussian process."""
    rng, times = np.random.default_rng(6), np.linspace(0, 10, 60)
    y = rng.poisson(np.exp(1.2 + np.sin(times) + 0.4 * np.cos(2.3 * times)))
    with pm.Model() as model:
        kernel = pm.HalfNormal("height", 1.5) ** 2 * pm.gp.cov.Matern32(1, pm.InverseGamma("length", 4, 5))
        curve = pm.gp.Latent(cov_func=kernel).prior("curve", times[:, None])
        pm.Poisson("y", pt.exp(pm.Normal("level", 0, 2) + curve), observed=y)
    return model


def occupancy():
    """Whether each of 20 species lives at each of 40 sites, summed out, from four visits."""
    rng = np.random.default_rng(7)
    forest = rng.normal(size=40)
    lives = rng.random((20, 40)) < special.expit(rng.normal(0, 1, (20, 1)) + rng.normal(0.5, 0.6, (20, 1)) * forest)
    y = rng.binomial(4, lives * special.expit(rng.normal(-0.5, 0.8, (20, 1))))
    with pm.Model() as model:
        typical, sd = pm.Normal("typical", 0, 1.5, shape=(3, 1, 1)), pm.HalfNormal("sd", 1.5, shape=(3, 1, 1))
        species = pm.Normal("species", typical, sd, shape=(3, 20, 1))
        lives, seen = pm.math.sigmoid(species[0] + species[1] * forest), pm.math.sigmoid(species[2])
        pm.ZeroInflatedBinomial("y", psi=lives, n=4, p=seen * np.ones(40), observed=y)
    return model


def brand_choice():
    """Choices among four brands by 80 households, each with its own taste for price."""
    rng, household = np.random.default_rng(8), np.arange(800) % 80
    price = rng.normal(size=(800, 4))
    y = (rng.gumbel([0, 0.5, -0.3, 0.2] - rng.lognormal(0, 0.5, (80, 1))[household] * price)).argmax(1)
    with pm.Model() as model:
        taste = pm.Normal("taste", 0, 1) + pm.HalfNormal("sd", 1) * pm.Normal("z", shape=(80, 1))
        pm.Categorical(
            "y", logit_p=pm.ZeroSumNormal("brands", 2, shape=4) - pt.exp(taste)[household] * price, observed=y
        )
    return model


FURTHER = {
    build.__name__: lambda build=build: (build(), (None, None))
    for build in (
        *(zero_inflated, maximal_design, ordinal_ratings, paired_comparisons),
        *(pharmacokinetics, latent_process, occupancy, brand_choice),
    )
}
