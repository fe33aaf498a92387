"""Hamiltonian Monte Carlo that rotates exactly for N(u) and is kicked by ∇ ln w.

Without a gradient there are no kicks, and one step is a preconditioned Crank-Nicolson proposal.
"""

import numpy as np

from pymc_tpa.ball.target import Points
from pymc_tpa.core.arguments import Array
from pymc_tpa.steps.metropolis import Setting

QUARTER_TURN = np.pi / 2


def hamiltonian(setting: Setting, points: Points, step_sizes: Array, steps: int) -> tuple[Points, Array]:
    """Move the real entries. Also returns each trajectory's fidelity, exp(-energy error) up to 1, or NaN at a wall.

    ``step_sizes`` has one entry for each map.
    """
    target, rng, count = setting.target, setting.rng, len(points)
    # Contracting to the ball would move the entries held. A trajectory that ends outside is then refused.
    balls = setting.balls if setting.held is None else target.shell(count)
    # A share of much smaller steps reaches stiff corners, such as the neck of a funnel.
    jitter = rng.uniform(0.7, 1.25, count) * np.where(rng.random(count) < 0.12, 10 ** rng.uniform(-1.3, 0, count), 1)
    angles = np.minimum(step_sizes[points.label], QUARTER_TURN / steps) * jitter
    held, kicked = np.nonzero(np.broadcast_to(target.discrete, points.g.shape)), target.density.space.has_gradient
    if setting.held is not None:
        held = np.append(held[0], np.arange(count)), np.append(held[1], setting.held)
    u, momentum = balls.expand(points.g).copy(), rng.standard_normal(points.g.shape)
    before = _energy(u, momentum)
    force = target.revisit(points, u, balls).force() if kicked else np.zeros(u.shape)
    for step in range(steps):
        _kick_and_turn(u, momentum, force, held, setting.heat * angles * (1.0 if step else 0.5), angles)
        visit = target.visit(points.label, u, balls, "gradient" if step < steps - 1 else "both")
        force = visit.force() if kicked else force
    proposal = visit.points()
    _kick_and_turn(u, momentum, force, held, setting.heat * angles * 0.5, np.zeros(count))
    log_ratio = np.nan_to_num(before - _energy(u, momentum), nan=-np.inf)
    fidelity = np.exp(np.minimum(setting.heat * (proposal.log_own - points.log_own) + log_ratio, 0))
    fidelity[np.isinf(proposal.log_own)] = np.nan
    return setting.decide(points, proposal, log_ratio)[0], fidelity


def _energy(u: Array, momentum: Array) -> Array:
    return 0.5 * (np.einsum("ij,ij->i", u, u) + np.einsum("ij,ij->i", momentum, momentum))


def _kick_and_turn(
    u: Array, momentum: Array, force: Array, held: tuple[Array, ...], kicks: Array, angles: Array
) -> None:
    """Move ``u`` and its ``momentum`` in place, but for the entries that are ``held``."""
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    kept, kicked = (u[held], momentum[held]), momentum + kicks[:, None] * force
    np.subtract(cos * kicked, sin * u, out=momentum)
    u *= cos
    u += sin * kicked
    u[held], momentum[held] = kept
