"""The records of a checkpoint. Each layer of a map declares its own schema; the others are here."""

from typing import Any

from pymc_tpa.ball.density import Block
from pymc_tpa.claims.folds import Flip, Fold, Relabelling
from pymc_tpa.claims.planes import Gaps
from pymc_tpa.claims.roots import Roots
from pymc_tpa.claims.rotations import Rotation
from pymc_tpa.core.guarantee import Guarantee
from pymc_tpa.core.schema import Schema
from pymc_tpa.counting.ensemble import Ensemble
from pymc_tpa.counting.state import Goal, Identity, Integral, Progress
from pymc_tpa.maps.affine import Dense, Diagonal
from pymc_tpa.maps.conditional import Conditional, Features
from pymc_tpa.maps.curvature.conditional import Latent
from pymc_tpa.maps.curvature.hessian import Hessian
from pymc_tpa.maps.curvature.joint import Joint
from pymc_tpa.maps.curvature.leaves import Leaves
from pymc_tpa.maps.curvature.polynomials import Polynomials
from pymc_tpa.maps.curvature.sums import Sums
from pymc_tpa.maps.curvature.triangle import Triangle
from pymc_tpa.maps.histogram import Histogram
from pymc_tpa.maps.links import Links
from pymc_tpa.maps.mixture import Map, Mixture
from pymc_tpa.maps.shrinkage import Linear, Shrinkage, Walk
from pymc_tpa.maps.sinh_arcsinh import SinhArcsinh
from pymc_tpa.maps.spline import Spline
from pymc_tpa.pilot.center import Center
from pymc_tpa.pilot.forecast import Forecast
from pymc_tpa.pilot.plan import Findings, Plan
from pymc_tpa.steps.moves import Moves

_LAYERS: tuple[Any, ...] = (
    *(Mixture, Map, Diagonal, Dense, Conditional, Features, SinhArcsinh, Spline, Histogram, Links),
    *(Shrinkage, Linear, Walk, Joint, Latent, Polynomials, Hessian, Leaves, Sums, Triangle, Gaps, Rotation),
    Roots,
)
SCHEMAS: dict[type, Schema] = {layer: layer.SCHEMA for layer in _LAYERS} | {
    Progress: Schema("job", "seed identity integrals"),
    Integral: Schema(
        "integral",
        "key attempt plan goal wanted size ratio topped_up ensembles earlier rounding lost_to_numpy identity pivots",
    ),
    Identity: Schema("identity", "inputs libraries graph"),
    Goal: Schema("goal", "variance runs guarantee"),
    Guarantee: Schema("guarantee", "epsilon delta"),
    Ensemble: Schema("ensemble", "runs betas family surplus ranks at_reference at_posterior undefined tried draws"),
    Plan: Schema("plan", "fold mixture moves center labels x log_f forecast findings changes"),
    Findings: Schema(
        "findings",
        "settled memory mode_shares unseen_share overflow_share log_evidence error lost_share work tail_share",
    ),
    Forecast: Schema("forecast", "log_ratio center_variance ratio cost"),
    Center: Schema("center", "radius flat rungs repeats heats step_sizes"),
    Moves: Schema("moves", "step_sizes local jumps wide block cycles keep_label most_leaps"),
    Fold: Schema("fold", "circular middles relabellings flips"),
    Flip: Schema("flip", "signs key"),
    Relabelling: Schema("relabelling", "size blocks axes key"),
    Block: Schema("block", "name start shape kind"),
}
