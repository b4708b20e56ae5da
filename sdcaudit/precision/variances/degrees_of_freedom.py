"""Effective degrees of freedom: 2 over the relative variance of a variance estimator.

A total's variance estimator is a quadratic form C in the units' totals. If they are normal with variances Σ, it has
(tr CΣ)²/tr((CΣ)²) degrees of freedom. The PSUs of a true stratum share one variance, and a PSU that a masking cuts
up divides it among its records by weight. On combined strata this is Rust's formula (Lu 2004, chapter 3).
"""

from itertools import pairwise

import numpy as np

from sdcaudit.arrays import BLOCK_VALUES, FloatArray, IntArray, group_sums, row_blocks
from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.terms import Rows
from sdcaudit.estimation.variance import nominal_df, stratum_multipliers

_STACK_VALUES = 30_000_000


class ReplicateForm:
    """The quadratic form of a set of replicates, summed within groups of records that share a variance.

    Group h has the R × R matrix M_h = Σ mass · d dᵀ, with d a record's scaled factors minus 1. Under group variances
    s, tr CΣ = Σ s_h tr M_h and tr((CΣ)²) = ‖Σ s_h M_h‖². Where the matrices would not fit in memory, each is multiplied
    by the same few random sign vectors, which keeps that norm on average.
    """

    def __init__(
        self, replicates: Replicates, unit: IntArray, mass: FloatArray, group: IntArray, n_groups: int
    ) -> None:
        from scipy import sparse

        count = replicates.n_replicates
        table = sparse.coo_array((mass, (group, unit)), shape=(n_groups, len(replicates.factors))).tocsr()
        width = min(count, max(4, _STACK_VALUES // (n_groups * count)))
        signs = np.random.default_rng(0).choice([-1, 1], (count, width)) / width**0.5 if width < count else None
        self.traces = np.zeros(n_groups)
        stack = np.zeros((n_groups, count, width), dtype=np.float64 if signs is None else np.float32)
        for place, (start, stop) in enumerate(pairwise(table.indptr)):
            units, roots = table.indices[start:stop], np.sqrt(table.data[start:stop, None])
            for rows in row_blocks(len(units), count):
                moves = factor_deviations(replicates, units[rows])
                moves *= roots[rows].astype(moves.dtype)
                product = moves.T @ (moves if signs is None else moves @ signs)
                self.traces[place] += np.trace(product) if signs is None else np.vdot(moves, moves)
                stack[place] += product
        self.stack = stack.reshape(n_groups, -1)
        self.own_squares = np.einsum("ij,ij->i", self.stack, self.stack)
        self.products = self.stack @ self.stack.T if n_groups**2 <= BLOCK_VALUES else None

    @classmethod
    def on_design(cls, replicates: Replicates, truth: Design, row: Rows = slice(None)) -> "ReplicateForm":
        """`row` is the design's record for each record of the replicates, where these belong to a linked table."""
        weight = truth.weight if isinstance(row, slice) else replicates.weight
        return cls(replicates, replicates.unit, _shares(truth.psu[row], weight), truth.stratum[row], truth.n_strata)

    def moments(self, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return tr CΣ and tr((CΣ)²) for each column of group variances."""
        if self.products is not None:
            return self.traces @ variances, (variances * (self.products @ variances)).sum(axis=0)
        squares = np.empty(variances.shape[1])
        for columns in row_blocks(len(squares), self.stack.shape[1]):
            squares[columns] = ((variances[:, columns].T @ self.stack) ** 2).sum(axis=1)
        return self.traces @ variances, squares

    def statistic_df(self, truth: Design, parts: FloatArray, nominal: int) -> FloatArray:
        """Return the df of each figure, from the true strata's parts of its variance.

        The square of an estimated variance with d df is too large by (d + 2)/d on average. Taking that out gives
        `satterthwaite_df` when the replicates are exact.
        """
        sizes = truth.psus_per_stratum
        variances = _ratio(parts.reshape(len(sizes), -1), ((1 - truth.fraction) * sizes)[:, None], empty=0)
        excess = 2 * variances**2 / (sizes + 1)[:, None]
        trace, square = self.moments(variances)
        df = _ratio(trace**2 - self.traces**2 @ excess, square - self.own_squares @ excess)
        return np.clip(df, 1, nominal).reshape(parts.shape[1:])


def satterthwaite_df(design: Design, parts: FloatArray) -> FloatArray:
    """Return (Σv)²/Σ(v²/(d + 2)) − 2, at most the nominal df, from the strata's parts v of each figure's variance.

    The usual (Σv)²/Σ(v²/d) is up to three times too low when strata have d = 1.
    """
    squares = np.tensordot(1 / (design.psus_per_stratum + 1), parts**2, 1)
    return np.clip(_ratio(parts.sum(axis=0) ** 2, squares) - 2, 1, max(1, nominal_df(design)))


def psu_variances(truth: Design, weight: FloatArray, domains: list[Domain], row: Rows = slice(None)) -> FloatArray:
    """Return the working variance of a PSU total, (W/n)², for each stratum and domain; W is their weight total."""
    stratum = truth.stratum[row]
    totals = [group_sums(stratum[domain.rows], weight[domain.rows], truth.n_strata) for domain in domains]
    return (np.column_stack(totals) * ((truth.fraction < 1) / truth.psus_per_stratum)[:, None]) ** 2


def count_psus(design: Design, weight: FloatArray, domains: list[Domain], row: Rows = slice(None)) -> FloatArray:
    """Return the number of PSUs that hold each domain, which its df cannot exceed.

    The formulas here give a stratum's PSUs one variance, so they miss a domain that lies in a few PSUs of many.
    """
    psu = design.psu[row]
    totals = (group_sums(psu[domain.rows], weight[domain.rows], design.n_psus) for domain in domains)
    return np.array([np.count_nonzero(total) for total in totals], dtype=np.float64)


def taylor_df(design: Design, variances: FloatArray) -> FloatArray:
    """Return the df of a design's own Taylor variance under each column of `psu_variances`."""
    return effective_df(*_taylor_moments(design, variances[design.psu_stratum]))


def masked_design_df(masked: Design, truth: Design, variances: FloatArray) -> FloatArray:
    """Return the df of the Taylor variance on masked codes under each column of the true `psu_variances`."""
    from scipy import sparse

    mass = _shares(truth.psu, truth.weight)
    shares = sparse.coo_array((mass, (masked.psu, truth.stratum)), shape=(masked.n_psus, truth.n_strata))
    return effective_df(*_taylor_moments(masked, shares.tocsr() @ variances))


def released_df(replicates: Replicates, domains: list[Domain]) -> FloatArray:
    """Return each domain's df from the replicates alone, taking a record's variance to be its squared weight."""
    values = []
    for domain in domains:
        unit, mass = replicates.unit[domain.rows], replicates.weight[domain.rows] ** 2
        form = ReplicateForm(replicates, unit, mass, np.zeros(len(unit), dtype=np.int64), 1)
        values.append(effective_df(*form.moments(np.ones((1, 1)))))
    return np.minimum(np.concatenate(values), replicates.df)


def effective_df(trace: FloatArray, square: FloatArray) -> FloatArray:
    """Return (tr CΣ)²/tr((CΣ)²), or NaN where there is no variance."""
    return _ratio(trace**2, square)


def _taylor_moments(design: Design, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return tr CΣ and tr((CΣ)²) for the blocks C = c (I − J/n), given a row of variances per PSU."""
    n = design.psus_per_stratum[:, None]
    sums, squares = (group_sums(design.psu_stratum, values, design.n_strata) for values in (variances, variances**2))
    multipliers = stratum_multipliers(design)
    return multipliers @ ((1 - 1 / n) * sums), multipliers**2 @ ((1 - 2 / n) * squares + (sums / n) ** 2)


def factor_deviations(replicates: Replicates, units: IntArray) -> FloatArray:
    """Return the units' factors less their centre, scaled so that a total's variance is a sum of squares."""
    factors = replicates.factors.take(units, axis=0).astype(np.result_type(replicates.factors, np.float32), copy=False)
    factors -= 1 if replicates.center == "full" else factors[:, replicates.rscales > 0].mean(axis=1, keepdims=True)
    factors *= np.sqrt(replicates.scale * replicates.rscales).astype(factors.dtype)
    return factors


def _shares(psu: IntArray, weight: FloatArray) -> FloatArray:
    """Return each record's share of its PSU's weight."""
    return _ratio(weight, group_sums(psu, weight, 0)[psu], empty=0)


def _ratio(top: FloatArray, bottom: FloatArray, *, empty: float = np.nan) -> FloatArray:
    return np.divide(top, bottom, out=np.full(top.shape, float(empty)), where=bottom > 0)
