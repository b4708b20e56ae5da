"""Methods that set halves of a stratum against each other: BRR, Fay's method, JK2 and multi-arrays.

Each writes a total's variance as a sum of squared contrasts of PSU totals. BRR and Fay's method give each contrast
a row of a Hadamard matrix; JK2 gives it a replicate. Two PSUs a stratum make one contrast, and the result is the
Taylor variance. More PSUs need more contrasts for that; with fewer, the variance is unbiased but less stable.
"""

import math

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows, group_sums
from sdcaudit.errors import UsageError
from sdcaudit.replication.schemes.hadamard import hadamard, next_order
from sdcaudit.replication.schemes.scheme import Scheme, Strata, check_size

_FEWER = "Ask for fewer replicates, such as 80 or 160, or combine strata first."
_SHARED_ROWS = 79
"""Where an exact variance costs too many replicates, the contrasts share the non-constant rows of order 80."""
_SECOND_PHASE_APART = (
    "The replicates give the second phase's part of a variance exactly. The first phase's part is unbiased, but "
    "differs by chance from the Taylor variance."
)


def fay(
    strata: Strata,
    n_replicates: int | None,
    rng: np.random.Generator,
    *,
    rho: float,
    affordable: int,
    is_drawn: BoolArray | None = None,
) -> Scheme:
    """Return Fay's factors 1 ± (1 − rho)·h, with scale 1/(R (1 − rho)²). A `rho` of 0 is BRR.

    h is a non-constant row of a Hadamard matrix. Without `n_replicates`, R is the least that makes the variance exact,
    if that is `affordable`. Failing that, the PSUs that `is_drawn` marks as a second phase get rows of their own, if
    there is room. They make most of the variance. The others share the remaining rows, with random signs.
    """
    # The exact factors of a large stratum are not 0 and 2, so BRR keeps to pairs of PSUs when it can.
    in_pairs = rho == 0 and not (strata.sizes % 2).any()
    owner = np.cumsum((strata.sizes[strata.of_psu] > 2) | (strata.position == 0)) - 1  # A pair needs only one row.
    exact_rows, psus = int(owner[-1]) + 1, np.arange(strata.n_psus)
    drawn = np.unique(owner[:0] if is_drawn is None or in_pairs else owner[is_drawn])
    if n_replicates is None:
        rows, shared = strata.n_psus // 2 if in_pairs else exact_rows, max(len(strata), _SHARED_ROWS)
        rows = next((count for count in (rows, shared + len(drawn)) if count < affordable), shared)
        n_replicates = next_order(max(4, 1 + rows))
    check_size(0, n_replicates, _FEWER)
    # Without random signs one column would be constant, and centring would leave that replicate equal to the sample.
    signs = rng.permutation(hadamard(n_replicates)[1:]) * rng.choice([-1, 1], (n_replicates - 1, 1))
    if exact_rows <= len(signs) and not in_pairs:
        return _damped(_centred_rows(strata, signs[owner]), psus, rho, strata.df, ())
    if len(drawn) and (spare := len(signs) - len(drawn)) >= min(len(drawn), _SHARED_ROWS):
        check_size(strata.n_psus, n_replicates, _FEWER)
        dealt = np.arange(exact_rows) % spare
        dealt[drawn] = spare + np.arange(len(drawn))
        own = (signs[dealt] * rng.choice([-1, 1], (exact_rows, 1)))[owner]
        return _damped(_centred_rows(strata, own), psus, rho, min(strata.df, len(signs)), (_SECOND_PHASE_APART,))

    row, contrast, size = _halves(strata, len(signs))
    check_size(len(size), n_replicates, _FEWER)
    df = min(int(contrast.max()) + 1, len(signs))
    remedy = f"fay with {next_order(exact_rows + 1):,} replicates" if exact_rows < 1000 else "more replicates"
    return _damped(size[:, None] * signs[contrast % len(signs)], row, rho, df, _inexact(strata, df, remedy))


def jk2(strata: Strata, n_replicates: int | None, *, affordable: int) -> Scheme:
    """Return the paired jackknife: factors 2 and 0 in one stratum at a time, with scale 1.

    A stratum of n PSUs is exact with n − 1 replicates: the j-th moves weight from PSU j + 1 to the j before it.
    """
    pairs = int((strata.sizes // 2).sum())
    if n_replicates is None:
        n_replicates = strata.df if strata.df <= affordable else min(pairs, max(len(strata), 80))
    if n_replicates == strata.df:
        check_size(strata.n_psus, n_replicates, _FEWER)
        stratum, place = strata.of_psu, strata.position
        owner, j = stratum[place > 0], place[place > 0]
        n = strata.sizes[owner]
        moves = (stratum[:, None] == owner) * ((place[:, None] < j) / j - (place[:, None] == j))
        reach = np.sqrt(n * j / ((n - 1) * (j + 1))) * strata.shrink[owner]
        return Scheme(1 + moves * reach, np.arange(strata.n_psus), 1.0, strata.df)
    if n_replicates > pairs:
        raise UsageError(
            f"jk2 cannot make {n_replicates:,} replicates from this design.",
            f"Ask for at most {pairs:,}, or leave the number out.",
        )
    row, contrast, size = _halves(strata, n_replicates)
    check_size(len(size), n_replicates, _FEWER)
    factors = np.ones((len(size), n_replicates))
    factors[np.arange(len(size)), contrast % n_replicates] += size
    return Scheme(factors, row, 1.0, n_replicates, notes=_inexact(strata, n_replicates, "more replicates"))


def multi_array(strata: Strata) -> Scheme:
    """Return a balanced orthogonal multi-array: half-samples that are exact for any number of PSUs a stratum.

    Stratum h gets the Kronecker product of a Hadamard row with a folded Hadamard matrix on its PSUs (Lu 2004, §6.3).
    Strata with fewer PSUs than that matrix has rows take some of its rows, centred.
    """
    largest = int(strata.sizes.max())
    inner, outer = next_order(largest), next_order(max(len(strata) + 1, 4 if largest == 2 else 2))
    check_size(strata.n_psus, outer * (inner - 1), "Choose fay or jkn, which need fewer.")
    n = strata.sizes[strata.of_psu, None]
    within = _centre(hadamard(inner)[strata.position, 1:], strata) * np.sqrt(n * (inner - 1) / ((n - 1) * inner))
    within = np.where(n == 2, 1 - 2 * strata.position[:, None], within) * strata.shrink[strata.of_psu, None]
    deviations = hadamard(outer)[1 + strata.of_psu, :, None] * within[:, None, :]
    return _damped(deviations.reshape(strata.n_psus, -1), np.arange(strata.n_psus), 0.0, strata.df, ())


def _centre(values: FloatArray, strata: Strata) -> FloatArray:
    return values - (group_sums(strata.of_psu, values, len(strata)) / strata.sizes[:, None])[strata.of_psu]


def _centred_rows(strata: Strata, own: FloatArray) -> FloatArray:
    """Centre each PSU's Hadamard row in its stratum. The two PSUs of a pair have one row, and take opposite signs."""
    n = strata.sizes[strata.of_psu, None]
    paired = own * (1 - 2 * strata.position[:, None])
    return np.where(n == 2, paired, _centre(own, strata) * np.sqrt(n / (n - 1))) * strata.shrink[strata.of_psu, None]


def _halves(strata: Strata, budget: int) -> tuple[IntArray, IntArray, FloatArray]:
    """Cut the strata into at most `budget` parts (but one each at least), and each part into two halves.

    Return each PSU's half, and each half's part and coefficient. Unequal halves of a > b PSUs get −√(b/a) and
    √(a/b), so that a constant has no variance and the variance stays unbiased.
    """
    stratum, place = strata.of_psu, strata.position
    pairs = strata.sizes // 2
    further = np.flatnonzero((place >= 1) & (place < np.minimum(pairs, budget)[stratum]))
    by_need = further[np.argsort(place[further] / pairs[stratum[further]], kind="stable")]
    parts = 1 + np.bincount(stratum[by_need[: max(0, budget - len(strata))]], minlength=len(strata))
    part = (np.cumsum(parts) - parts)[stratum] + place // 2 % parts[stratum]
    half = 2 * part + place % 2
    count = np.bincount(half).reshape(-1, 2)
    size = (np.sqrt(count[:, ::-1] / count) * [-1, 1]).ravel() * strata.shrink[stratum[first_rows(half)]]
    return half, np.arange(len(size)) // 2, size


def _damped(deviations: FloatArray, row: IntArray, rho: float, df: int, notes: tuple[str, ...]) -> Scheme:
    """Turn contrasts into Fay factors, raising `rho` where a factor would otherwise be negative."""
    least = 1 - 1 / max(1.0, -float(deviations.min()))
    if least > rho + 1e-12:
        raised = math.floor(least * 100 + 1) / 100
        asked = f"a Fay factor of {rho:g}" if rho else "plain half-samples"
        notes += (
            f"With these numbers of PSUs a stratum, {asked} would make weights negative, so a Fay factor of "
            f"{raised:g} is used. The variance scale allows for that.",
        )
        rho = raised
    factors = np.maximum(0, 1 + (1 - rho) * deviations)  # Only rounding error can be below 0.
    return Scheme(factors, row, 1 / (deviations.shape[1] * (1 - rho) ** 2), df, notes=notes)


def _inexact(strata: Strata, df: int, remedy: str) -> tuple[str, ...]:
    if df == strata.df:
        return ()
    how = "Strata share replicates" if df < len(strata) else "PSUs are put into halves at random"
    return (
        f"{how}, so a variance is unbiased but differs by chance from the Taylor variance: it has {df:,} degrees of "
        f"freedom of the design's {strata.df:,}. To come closer, ask for {remedy}.",
    )
