"""Models that each need one device of the pilot. A truth given as a number is from long importance sampling."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import integrate, special, stats

from tests.models.peaked import two_peaks
from tests.models.real_data import table


def vague_rates():
    """The log of a rate with no events has a tail hundreds of units long, and then a cliff."""
    events = np.tile([9, 4, 2, 1, 0, 0], 4)
    vague = 0.01
    with pm.Model() as model:
        pm.Poisson("events", 20 * pm.Gamma("rate", vague, vague, shape=24), observed=events)
    return model, stats.nbinom.logpmf(events, vague, vague / (20 + vague)).sum()


def two_peaks_in_each():
    """Forty coordinates with two Cauchy peaks each: 2⁴⁰ modes are too many for a map each."""
    with pm.Model() as model:
        x = pm.Uniform("x", -100, 100, shape=40)
        pm.Potential("peaks", pm.logp(pm.Mixture.dist([0.5, 0.5], pm.Cauchy.dist([-5, 5], 1)), x))
    return model, 40 * np.log((stats.cauchy.cdf(95) - stats.cauchy.cdf(-105)) / 200)


def smaller_basin():
    """The peak with 70% of the mass has a basin that the climbs from the prior all miss."""
    return two_peaks(0.35)


def spike_on_a_slab(wide=20, narrow=0, spike=0.01, slab=0.1):
    """Every climb ends on the spike, though about half of the mass is in the slab around it."""
    widths = np.array([[spike] * (wide + narrow), [slab] * wide + [spike] * narrow])
    with pm.Model() as model:
        x = pm.Normal("x", shape=wide + narrow)
        pm.Potential("both", pt.logaddexp(*(pm.logp(pm.Normal.dist(0, width), x).sum() for width in widths)))
    return model, special.logsumexp(stats.norm.logpdf(0, 0, np.hypot(1, widths)).sum(1))


def spike_on_a_plate():
    """The same with a slab that is thin in two of its seven coordinates."""
    return spike_on_a_slab(wide=5, narrow=2, spike=0.003, slab=0.3)


def small_box():
    """Half of the mass is in a box with a 2,000th of the prior's volume. No slope leads to it."""
    with pm.Model() as model:
        x = pm.Uniform("x", 0, 1, shape=3)
        box = pt.where(pt.all(abs(x - 0.8) < 0.04), -3 * np.log(0.08), -np.inf)
        pm.Potential("both", pt.logaddexp(pm.logp(pm.Normal.dist(0.3, 0.02), x).sum(), box))
    return model, np.log(2)


def ten_products():
    """Each pair can turn its signs, which makes 1,024 modes."""
    y = np.linspace(4, 6, 10)
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a", shape=10) * pm.Normal("b", shape=10), 0.7, observed=y)
    each = integrate.quad_vec(lambda a: stats.norm.pdf(a) * stats.norm.pdf(y, 0, np.hypot(a, 0.7)), -12, 12)[0]
    return model, np.log(each).sum()


def rare_outliers():
    """Sixty effects, each of which has one chance in 250 to be an outlier. No one tail matters, but all do."""
    with pm.Model() as model:
        pm.NormalMixture("effects", [0.996, 0.004], pm.Normal("mean", 0, 0.1), [1.0, 10.0], shape=60)
    return model, 0.0


def mild_outliers():
    """The same with nearer outliers, and with data so sharp that no draw of the prior fits them."""
    with pm.Model() as model:
        pm.NormalMixture("effects", [0.99, 0.01], pm.Normal("mean", 0, 0.1), [1.0, 4.0], shape=60)
        pm.Normal("y", pm.Normal("others", shape=8), 0.01, observed=np.zeros(8))
    return model, 8 * stats.norm.logpdf(0, 0, np.hypot(1, 0.01))


def three_waves():
    """Three sharp frequencies, each a variable of its own. All must be found at once, in any of six orders."""
    rng = np.random.default_rng(33)
    t = np.sort(rng.uniform(-30, 30, 70))
    true = np.array([1.1, 2.9, 4.3])
    y = np.sin(t[:, None] * true + [0, 1, 2]) @ [2.0, 1.5, 1.0] + 0.5 * rng.normal(size=70)
    with pm.Model() as model:
        mean = 0
        for i in range(3):
            angle = pm.Uniform(f"frequency{i}", 0.2, 6) * t
            mean += pm.Normal(f"sine{i}", 0, 2) * pt.sin(angle) + pm.Normal(f"cosine{i}", 0, 2) * pt.cos(angle)
        pm.Normal("y", mean, 0.5, observed=y)

    offsets, step = np.linspace(-0.04, 0.04, 41, retstep=True)
    angles = (true + np.stack(np.meshgrid(offsets, offsets, offsets), -1).reshape(-1, 3))[:, None] * t[:, None]
    design = np.concatenate([np.sin(angles), np.cos(angles)], axis=2) * 2 / 0.5
    precision = np.eye(6) + design.transpose(0, 2, 1) @ design
    projection = (y / 0.5) @ design
    explained = (projection * np.linalg.solve(precision, projection[..., None])[..., 0]).sum(1)
    log_f = stats.norm.logpdf(y, 0, 0.5).sum() + (explained - np.linalg.slogdet(precision)[1]) / 2
    return model, special.logsumexp(log_f) + np.log(6 * (step / 5.8) ** 3)


def unstable_process():
    """An autoregression with no data. Half of the prior's mass lies on paths that explode."""
    with pm.Model() as model:
        pm.AR("x", pm.Normal("rho", 0, 1.5, shape=1), sigma=1.0, init_dist=pm.Normal.dist(), steps=59)
    return model, 0.0


def means_in_order():
    """Ten means that the likelihood requires to rise. Only one draw of the prior in 3.6 million does."""
    y = np.random.default_rng(229).normal(0.15 * np.arange(10), 0.25)
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 2, shape=10)
        pm.Potential("order", pt.where(pt.all(mu[1:] > mu[:-1]), 0, -np.inf))
        pm.Normal("y", mu, 0.25, observed=y)
    grid, step = np.linspace(-6, 6, 24001, retstep=True)
    below = np.ones(len(grid))
    for value in y:
        density = below * stats.norm.pdf(value, grid, 0.25) * stats.norm.pdf(grid, 0, 2) * step
        below = np.cumsum(density) - density / 2
    return model, np.log(below[-1])


def rotating_factors():
    """Three factors that can rotate and reflect: the posterior is a curved sheet."""
    rng = np.random.default_rng(81)
    loadings = np.repeat(np.eye(3), 4, 0) * rng.uniform(0.6, 0.9, (12, 1))
    y = rng.normal(size=(300, 3)) @ loadings.T + 0.6 * rng.normal(size=(300, 12))
    with pm.Model() as model:
        W = pm.Normal("loading", shape=(12, 3))
        sd = pm.LogNormal("sd", -0.5, 0.5, shape=12)
        pm.MvNormal("y", np.zeros(12), W @ W.T + pt.diag(sd**2), observed=y)
    return model, -4274.406


def turned_bananas(count=4):
    """Thin parabolas, turned out of the axes. The curvature at their mode promises a map that fails."""
    turn = stats.special_ortho_group.rvs(2 * count, random_state=1)
    with pm.Model() as model:
        z = turn @ pm.Normal("x", 0, 3, shape=2 * count)
        pm.Potential("ridges", -((z[::2] ** 2 - z[1::2]) ** 2 / 0.02 + (z[::2] - 1) ** 2).sum())

    def each(a):
        return stats.norm.pdf(a, 0, 3) * np.exp(-((a - 1) ** 2)) * stats.norm.pdf(a**2, 0, np.hypot(3, 0.1))

    return model, count * np.log(np.sqrt(0.02 * np.pi) * integrate.quad(each, -8, 8)[0])


def many_turned_bananas():
    """Each loses a little at its end, where the steps of a trajectory are too long, and the losses add up."""
    return turned_bananas(14)


def ring_of_squares():
    """A ring of 24 entries, tied through their squares. The truth is the trace of a transfer matrix."""
    with pm.Model() as model:
        x = pm.Uniform("x", -3, 3, shape=24)
        pm.Potential("ring", -((x**2 + pt.roll(x, 1) ** 2 - 2) ** 2).sum())
    grid = (np.arange(400) + 0.5) / 400 * 6 - 3
    truth = np.log(np.sum(np.linalg.eigvalsh(np.exp(-((grid[:, None] ** 2 + grid**2 - 2) ** 2)) / 400) ** 24))
    return model, truth


def choice_of_heating():
    """A multinomial logit with correlated intercepts, three of whose scales can shrink to 0."""
    frame = table("Ecdat", "Heating")
    kinds = ["ec", "er", "gc", "gr"]
    install, running = (frame[[f"{cost}.{kind}" for kind in kinds]].to_numpy() for cost in ("ic", "oc"))
    with pm.Model() as model:
        root, _, _ = pm.LKJCholeskyCov("root", n=4, eta=2, sd_dist=pm.Exponential.dist(1, shape=4))
        utility = pm.MvNormal("appeal", 0, chol=root) + pm.Normal("income", shape=4) * frame[["income"]].to_numpy()
        utility += pm.Normal("install") * install + pm.Normal("running") * running
        chances = pm.math.softmax(pt.concatenate([utility, np.zeros((len(frame), 1))], 1), axis=1)
        pm.Categorical("choice", chances, observed=np.unique(frame.depvar.to_numpy(str), return_inverse=True)[1])
    return model, -1054.733


def logistic_curve():
    """Most of the mass lies where the curve is nearly straight. Each of its two steep branches has about 5%."""
    dose = np.repeat(np.linspace(-2, 2, 6), 2)
    y = 1 + 3 * special.expit(2.5 * (dose - 0.4)) + 0.4 * np.random.default_rng(7192).normal(size=12)
    with pm.Model() as model:
        low, high = pm.Normal("ends", 0, 100, shape=2)
        middle, steepness = pm.Normal("middle", 0, 5), pm.Normal("steepness", 0, 5)
        mean = low + (high - low) * pt.sigmoid(steepness * (dose - middle))
        pm.Normal("y", mean, pm.LogNormal("sd", 0, 2), observed=y)
    return model, -22.2976


def angles(count=20):
    """In each angle the density rises nearly all the way round, to a normal peak just past 0."""
    width = np.linspace(0.02, 0.03, count)
    with pm.Model() as model:
        before = (12 * width - pm.Uniform("angle", 0, 2 * np.pi, shape=count)) % (2 * np.pi) - 6 * width
        pm.Potential("peaks", pm.logp(pm.Normal.dist(0, width), before))
    return model, -count * np.log(2 * np.pi)


WITNESSES = {
    build.__name__: build
    for build in (
        *(vague_rates, two_peaks_in_each, smaller_basin, spike_on_a_slab, rare_outliers, mild_outliers, three_waves),
        *(unstable_process, means_in_order, rotating_factors, turned_bananas, choice_of_heating),
        *(spike_on_a_plate, small_box, ten_products, ring_of_squares, logistic_curve, angles, many_turned_bananas),
    )
}
