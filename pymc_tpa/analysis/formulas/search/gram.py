"""The sums of squares and products of a design, which are all that a search needs of the data."""

from collections.abc import Sequence

import numpy as np

from pymc_tpa.analysis.formulas.blocks import Scales, blocks_of
from pymc_tpa.analysis.formulas.design import Design, Term
from pymc_tpa.analysis.formulas.normal.collapsed import log_constant
from pymc_tpa.support.arguments import Array

MAX_COLUMNS = 600  # Of all terms, with one for each level of a group term.
_CONDITION = 1e11


class Gram:
    """The ``matrix`` of the centered columns, bordered by the response. That and each covariate have length 1.

    Each column belongs to a ``block``, which has a g and a scale ``r``. All covariates are one block.
    """

    def __init__(self, design: Design, terms: Sequence[Term], tested: Sequence[Term], scales: Scales) -> None:
        groups = [block for block in blocks_of(design, []).each if block.group is not None]
        widths = [*(term.columns.shape[1] for term in terms), *(group.size for group in groups)]
        if sum(widths) > MAX_COLUMNS:
            raise ValueError(
                f"The design has {sum(widths):,} columns, with one for each level of a group term, and a search takes "
                f"at most {MAX_COLUMNS}. Remove terms, or name enough of them in `keep` for the rest to be listed."
            )
        self.rows = len(design.y)
        self.spans = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
        self.columns_of = [self.spans[terms.index(term)] for term in tested]
        kinds = ["r_covariates" if term.contrasts is None else "r_fixed" for term in terms] + ["r_group"] * len(groups)
        self.is_covariate = np.repeat([kind == "r_covariates" for kind in kinds], widths)
        owner = np.repeat(np.arange(len(widths)), widths)
        _, firsts, self.block = np.unique(np.where(self.is_covariate, -1, owner), True, True)
        self.r = np.array([scales[kinds[owner[first]]] for first in firsts])
        # A column that is in every submodel belongs to one more term, which each has.
        self._term = np.full(sum(widths), len(tested))
        for place, columns in enumerate(self.columns_of):
            self._term[columns] = place

        columns = np.column_stack([*(term.columns for term in terms), *(g.dense for g in groups), design.less_offset])
        self.means = columns.mean(0)
        columns -= self.means
        is_scaled = np.append(self.is_covariate, True)
        self.lengths = np.where(is_scaled, np.linalg.norm(columns, axis=0), 1.0)
        columns /= self.lengths
        self.matrix = columns.T @ columns
        self._require_independent_covariates()

    def _require_independent_covariates(self) -> None:
        covariates = np.flatnonzero(self.is_covariate)
        if len(covariates) and np.linalg.cond(self.matrix[covariates][:, covariates]) > _CONDITION:
            raise ValueError(
                "The covariates are too nearly collinear for a search. Remove one of those that are almost the same; "
                "or, for powers of one, use poly(x, 3)."
            )

    @property
    def log_null(self) -> float:
        """The log evidence of the intercept alone. A search works with evidences over that."""
        return log_constant(self.rows) - np.log(self.rows) / 2 - (self.rows - 1) * np.log(self.lengths[-1])

    def columns(self, has: Array) -> Array:
        """Which columns each submodel has."""
        return np.column_stack([has, np.ones(len(has), bool)])[:, self._term]

    def affinities(self) -> Array:
        """For each two tested terms, the largest correlation of their columns: plain, or given all the others."""
        products = self.matrix[:-1, :-1]
        spread = np.sqrt(np.maximum(products.diagonal(), 1e-300))
        plain = products / np.outer(spread, spread)
        inverse = np.linalg.inv(plain + np.eye(len(plain)) / _CONDITION)
        partial = inverse / np.sqrt(np.abs(np.outer(inverse.diagonal(), inverse.diagonal())))
        largest = np.maximum(np.abs(plain), np.abs(partial))
        by_row = np.array([largest[columns].max(0) for columns in self.columns_of])
        return np.array([by_row[:, columns].max(1) for columns in self.columns_of])
