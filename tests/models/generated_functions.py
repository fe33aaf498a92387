"""Random likelihoods in plain NumPy, of up to ten parameters.

Each is a density that can be drawn from exactly: a mixture of bent, turned and skewed peaks. So the evidence is the
mean of the prior's density at such draws, wherever the likelihood has not been cut off.
"""

import numpy as np
import pymc as pm
from scipy import special, stats

import pymc_tpa as pm_tpa

_DRAWS = 1_000_000
# For each law: its log density, and a way to draw from it.
_LAWS = {
    "normal": (lambda z: -(z * z + np.log(2 * np.pi)) / 2, lambda rng, n: rng.normal(size=n)),
    "skewed": (lambda z: z - np.exp(np.minimum(z, 700)), lambda rng, n: np.log(rng.exponential(size=n))),
    "heavy": (lambda z: np.log(3 / 8) - 2.5 * np.log1p(z * z / 4), lambda rng, n: rng.standard_t(4, n)),
    "pointed": (lambda z: -np.abs(z) - np.log(2), lambda rng, n: rng.laplace(size=n)),
}


class Peak:
    """Independent coordinates, some of which are bent along a parabola in the one before; then turned and scaled."""

    def __init__(self, rng, dim, width, kinds, bend):
        self.laws = [_LAWS[kind] for kind in rng.choice(kinds, dim)]
        self.bends = bend * (np.arange(1, dim) % 2) * rng.uniform(-1, 1, dim - 1) * (rng.random(dim - 1) < 0.7)
        turn = stats.special_ortho_group.rvs(dim, random_state=rng) if dim > 1 and rng.random() < 0.7 else np.eye(dim)
        self.root = (width * 10 ** rng.uniform(-0.8, 0, (dim, 1))) * turn
        self.inverse = np.linalg.inv(self.root)
        self.middle = rng.uniform(-0.65, 0.65, dim)

    def log_density(self, x):
        z = (x - self.middle) @ self.inverse
        z[..., 1:] -= self.bends * (z[..., :-1] ** 2 - 1)
        return sum(law(z[..., i]) for i, (law, _) in enumerate(self.laws)) + np.linalg.slogdet(self.inverse)[1]

    def draw(self, rng, count):
        z = np.column_stack([draw(rng, count) for _, draw in self.laws])
        z[:, 1:] += self.bends * (z[:, :-1] ** 2 - 1)
        return self.middle + z @ self.root


def generated_function(seed):
    """The kind, the model and its log evidence."""
    rng = np.random.default_rng(seed)
    dim = int(rng.integers(1, 11))
    kinds = ["normal", *rng.choice(list(_LAWS), rng.integers(3))]
    bend = rng.choice([0, 0, 0.4, 1.5])
    width = 10 ** rng.uniform(-2, -0.8)
    peaks = [Peak(rng, dim, width * rng.uniform(0.6, 1), kinds, bend) for _ in range(rng.choice([1, 1, 1, 2, 3, 4]))]
    shares = rng.dirichlet(np.full(len(peaks), 3))
    is_uniform, is_cut, is_rough = rng.random(3) < [0.65, 0.2, 0.2]
    normal = rng.normal(size=dim)
    # The user's own units, and a constant that was left in.
    units = 10 ** rng.uniform(-3, 3, dim)
    constant = rng.normal(0, 300)

    def is_possible(x):
        return (x - peaks[0].middle) @ normal < (0.3 * width if is_cut else np.inf)

    def function(t):
        x = t / units
        value = special.logsumexp([np.log(share) + peak.log_density(x) for share, peak in zip(shares, peaks)], axis=0)
        # As from a solver with a tolerance.
        return np.where(is_possible(x), value + constant + is_rough * 1e-6 * np.sin(1e9 * x.sum(-1)), -np.inf)

    x = np.concatenate([peak.draw(rng, count) for peak, count in zip(peaks, rng.multinomial(_DRAWS, shares))])
    prior = (np.abs(x) < 1).all(1) / 2**dim if is_uniform else stats.norm.pdf(x, 0, 0.7).prod(1)
    with pm.Model() as model:
        t = pm.Uniform("t", -units, units) if is_uniform else pm.Normal("t", 0, 0.7 * units)
        pm_tpa.likelihood("fit", function, t, vectorized=True)
    words = [f"{len(peaks)} peaks", *sorted(set(kinds)), *["bent"] * bool(bend), *["cut"] * bool(is_cut)]
    return ", ".join(words), model, constant + float(np.log(np.mean(prior * is_possible(x))))
