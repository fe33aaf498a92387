"""The blocks of coefficients of a set of terms, and the names under which their draws are reported.

Each block is Normal(0, g·σ²), with its own g ~ InverseGamma(½, r²/2), as in R's BayesFactor and in JASP.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_tpa.analysis.formulas.design import Design, GroupTerm, Term
from pymc_tpa.support.arguments import Array

JEFFREYS_PRIOR = "Jeffreys prior"
Scales = dict[str, float]  # The r of each kind of block: "r_fixed", "r_group" and "r_covariates".


@dataclass(frozen=True, eq=False)
class Effect:
    """A term as its user reads it: ``matrix`` @ a block's coefficients, over the levels of ``dim`` if it has any."""

    name: str
    matrix: Array
    dim: str | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """The coefficients ``name`` of some ``columns``, with the variable ``g``, whose prior has that ``scale``.

    A ``group`` has a set of coefficients for each level, along ``dim`` if the set is one number.
    """

    name: str
    g: str
    scale: str
    columns: Array
    effects: tuple[Effect, ...] = ()
    group: GroupTerm | None = None
    dim: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        width = self.columns.shape[1]
        if self.group is None:
            return (width,)
        return (len(self.group.levels),) if width == 1 else (len(self.group.levels), width)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def places(self) -> Array:
        """The coefficient, in the flat order, that multiplies each entry of ``columns``."""
        width = self.columns.shape[1]
        first = np.zeros(len(self.columns), int) if self.group is None else width * self.group.codes
        return first[:, None] + np.arange(width)

    @property
    def dense(self) -> Array:
        """A column for each coefficient."""
        columns = np.zeros((len(self.columns), self.size))
        np.put_along_axis(columns, self.places, self.columns, 1)
        return columns


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks of one submodel, the labels of their dims, and the name of its response."""

    each: list[Block]
    coords: dict[str, list[str]]
    response: str

    def effects_of(self, terms: Sequence[Term]) -> dict[str, Effect]:
        """The effect of each of the ``terms`` from which these blocks were made, by the term's name."""
        ordered = sorted(terms, key=lambda term: term.contrasts is None)
        return dict(zip((term.name for term in ordered), (effect for block in self.each for effect in block.effects)))


class Names:
    """Names that PyMC and ArviZ accept, and that clash with none before them, nor with the ``reserved``."""

    def __init__(self, reserved: Collection[str] = ()) -> None:
        self._taken = {"chain", "draw", "Intercept", "sigma", JEFFREYS_PRIOR, *reserved}

    def __call__(self, name: str) -> str:
        name = re.sub(":+", ":", name.replace("/", "÷")).strip(":") or "_"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def blocks_of(design: Design, terms: Sequence[Term], *, joint: bool = True, reserved: Collection[str] = ()) -> Blocks:
    """The blocks of ``terms`` and of the design's group terms. If ``joint``, all covariates are one block."""
    named = Names(reserved)
    blocks = []
    coords = {}
    for term in terms:
        if term.contrasts is not None:
            g, name, effect, dim = (
                named(form.format(term.name)) for form in ("g_{}", "{}_contrasts", "{}", "{}_level")
            )
            blocks.append(Block(name, g, "r_fixed", term.columns, (Effect(effect, term.contrasts, dim),)))
            coords[dim] = term.levels
    covariates = [term for term in terms if term.contrasts is None]
    if joint and covariates:
        blocks.append(_whitened("covariates", covariates, named))
    else:
        blocks += [_whitened(term.name, [term], named) for term in covariates]
    for group in design.groups:
        dim = named(f"{group.name}_level")
        g = named(f"g_{group.name}")
        name = named(group.name)
        is_single = group.columns.shape[1] == 1
        blocks.append(Block(name, g, "r_group", group.columns, (), group, dim if is_single else None))
        coords[dim] = group.levels
    return Blocks(blocks, coords, named(design.response.name))


def _whitened(name: str, terms: Sequence[Term], named: Names) -> Block:
    """Zellner's prior: the coefficients are those of orthogonal columns with unit variance."""
    columns = np.hstack([term.columns - term.columns.mean(0) for term in terms])
    orthogonal, triangle = np.linalg.qr(columns / len(columns) ** 0.5)
    g = named(f"g_{name}")
    name = named(f"{name}_whitened")
    parts = np.split(np.linalg.inv(triangle), np.cumsum([term.columns.shape[1] for term in terms])[:-1])
    effects = tuple(Effect(named(term.name), rows[0] if len(rows) == 1 else rows) for term, rows in zip(terms, parts))
    return Block(name, g, "r_covariates", orthogonal * len(columns) ** 0.5, effects)


def priors_in_words(blocks: Sequence[Block], scales: Scales | None, unit: str) -> dict[str, str]:
    """The prior of each variable of the ``blocks``; with the ``scales``, if those are fixed."""
    words = {}
    for block in blocks:
        value = f", {block.scale} = {scales[block.scale]:g}" if scales else ""
        words[block.g] = f"inverse gamma, with shape 1/2 and scale {block.scale}²/2{value}"
        words[block.name] = f"normal, with mean 0 and variance {unit}{block.g}"
    return words
