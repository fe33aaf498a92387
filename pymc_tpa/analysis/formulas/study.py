"""A formula's analysis in words, for its printed table and its report."""

from pymc_tpa.analysis.comparison.study import Study
from pymc_tpa.analysis.formulas.blocks import Scales, blocks_of
from pymc_tpa.analysis.formulas.design import Design
from pymc_tpa.analysis.formulas.families import FAMILIES, Response
from pymc_tpa.analysis.formulas.model_priors import MODEL_PRIORS
from pymc_tpa.analysis.formulas.submodels import Submodels

_SOURCE = (
    "These are the default priors of Rouder, Morey, Speckman and Province (2012) for factors, and of Liang, Paulo, "
    "Molina, Clyde and Berger (2008) for covariates, as in the R package BayesFactor and in JASP."
)
_ADAPTED_SOURCE = (
    "These adapt the default priors of Rouder, Morey, Speckman and Province (2012), which the R package BayesFactor "
    "uses for a normal response, to the scale of the link."
)


def reading_of(design: Design, response: Response) -> tuple[tuple[str, str], ...]:
    """How many rows were used, and how each column was read."""
    name = design.response.name
    words = design.reading | {name: "; ".join(filter(None, [design.reading[name], response.remark]))}
    return ("rows", f"{len(design.y):,} of {design.rows_given:,} were used"), *words.items()


def study_of(formula: str, design: Design, submodels: Submodels, family: str, scales: Scales, prior: str) -> Study:
    kind = FAMILIES[family]
    is_normal = family == "gaussian"
    blocks = blocks_of(design, submodels.terms, joint=is_normal, reserved=kind.names)
    factors = [term.name for term in submodels.terms if term.contrasts is not None]
    covariates = [term.name for term in submodels.terms if term.contrasts is None]
    groups = [f"({group.name})" for group in design.groups]
    together = "Those in a model share one g (Zellner and Siow's prior)" if is_normal else "Each has a g of its own"
    kinds = (
        ("r_fixed", factors, "Orthonormal sum-to-zero contrasts; each term has a g of its own"),
        ("r_covariates", covariates, f"Coefficients of orthogonal columns with unit variance. {together}"),
        ("r_group", groups, "One independent effect for each level; each term has a g of its own"),
    )
    priors = {", ".join(names): f"{words}. {r} = {scales[r]:.4g}" for r, names, words in kinds if names}
    return Study(
        formula=" ".join(formula.split()),
        response=design.response.name,
        rows=len(design.y),
        likelihood=kind.likelihood,
        includes=[*(term.name for term in submodels.kept), *groups, *design.offsets],
        priors=priors | kind.priors,
        rule=(
            f"In units of {kind.unit}, each coefficient is normal with mean 0 and variance g, and g is inverse gamma "
            "with shape 1/2 and scale r²/2. So each is Cauchy with the scale r. "
            + (_SOURCE if is_normal else _ADAPTED_SOURCE)
            + f" {MODEL_PRIORS[prior]}"
        ),
        effects={term: effect.name for term, effect in blocks.effects_of(submodels.terms).items()},
        effect_scale="in the units of the response" if is_normal else "on the scale of the link",
    )
