"""Following a release that has pseudo-PSUs: each keeps its replicate factors, and each record its pseudo-PSU.

New records go where the earlier records of their PSU went. Under a swap they start from their PSU's own pseudo-PSU,
and are swapped afresh. A PSU or stratum that is new takes the place of one that has left, or else shares a place.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, rank_within
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import UsageError, counted
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.step import MaskingStep
from sdcaudit.series.digests import Digests, combined, digests_of, positions
from sdcaudit.series.opening import FollowedRelease, Series
from sdcaudit.series.stored.kept import FACTOR_ROW, MASKED_PSU, MASKED_STRATUM


@dataclass(frozen=True, eq=False)
class _PseudoPsus:
    """The pseudo-PSUs of all earlier releases: their `labels`, the digests of those, and their `factors`.

    `of_rows` gives, for each release, the pseudo-PSU of each row.
    """

    labels: pd.DataFrame
    keys: Digests
    factors: FloatArray
    of_rows: list[IntArray]

    @classmethod
    def of(cls, series: Series) -> "_PseudoPsus":
        frames = [each.release.main.kept[[MASKED_STRATUM, MASKED_PSU]] for each in series.earlier]
        labels = pd.concat(frames, ignore_index=True)
        pseudo, keys = pd.factorize(_label_keys(labels[MASKED_STRATUM], labels[MASKED_PSU]))
        of_rows = np.split(pseudo, np.cumsum([len(frame) for frame in frames])[:-1])
        factors = np.ones((len(keys), len(series.earlier[0].folder.variance["replicates"])))
        for earlier, own in reversed(list(zip(series.earlier, of_rows, strict=True))):
            found = _factors_of(earlier, own)
            factors[found.index] = found.to_numpy()
        return cls(labels.take(first_rows(pseudo)), keys, factors, of_rows)

    def design(self, pseudo: IntArray, like: Design) -> Design:
        """Return the design in which each record lies in the given pseudo-PSU."""
        stratum = pd.factorize(digests_of(self.labels[MASKED_STRATUM]))[0]
        design = Design.from_codes(weight=like.weight, stratum=stratum[pseudo], psu=pseudo, ssu=like.ssu)
        return replace(
            design,
            fraction=like.fraction[like.stratum[first_rows(design.stratum)]],
            stratum_labels=self.labels[MASKED_STRATUM].to_numpy()[pseudo[first_rows(design.stratum)]],
            psu_labels=self.labels[MASKED_PSU].to_numpy()[design.psu_labels],
            centres_lonely=True,
        )


def follow_pseudo_psus(
    job: Job, steps: Sequence[MaskingStep], series: Series
) -> tuple[list[MaskingResult], Replicates]:
    """Return what each step did, and the replicates before any weighting."""
    true, known, rng = job.design, _PseudoPsus.of(series), job.rng
    unit = np.arange(true.n_records) if true.ssu is None else true.ssu
    # Halves of a PSU cannot be told from what a swap did to it, so new records are then placed in proportion.
    swaps = [] if any(step.kind.takes("cut") for step in steps) else [step for step in steps if step.kind.takes("rate")]
    keys = known.keys if all(step in swaps or not step.kind.masks for step in steps) else None
    predecessors, notes = _predecessors(true, series, rng)
    psu = true.psu[first_rows(unit)]
    share = (rank_within(psu, rng.random(len(psu))) + rng.random(true.n_psus)[psu]) / np.bincount(psu)[psu]

    # Each unit gets a pseudo-PSU to start from, and if it was seen before, the one that it had. The latest counts.
    start, seen_in = np.full((2, len(psu)), -1)
    for each, of_rows in zip(series.earlier, known.of_rows, strict=True):
        then, their_psu = each.release.design, pd.Index(each.psu_numbers).get_indexer(predecessors[psu])
        units = np.flatnonzero(their_psu >= 0)
        if swaps:
            start[units] = _before_swapping(then, of_rows, keys)[their_psu[units]]
        else:
            start[units] = _in_proportion(their_psu[units], share[units], of_rows, then.psu)
        seen_in[unit[each.partner >= 0]] = of_rows[each.partner[each.partner >= 0]]

    is_seen, design, done = seen_in[unit] >= 0, known.design(start[unit], true), {}
    for step in () if is_seen.all() else swaps:
        done[step.method] = run_job(replace(job, design=design, step=step))
        design = done[step.method].design
    swapped = positions(_label_keys(design.stratum_labels[design.stratum], design.psu_labels[design.psu]), known.keys)
    pseudo = np.where(is_seen, seen_in[unit], swapped)

    design = known.design(pseudo, true)
    summary = (
        f"Kept the pseudo-PSUs of the earlier releases and their replicate factors, and the pseudo-PSU of "
        f"{counted(int(is_seen.sum()), 'record')} seen before."
    )
    results = [
        done.get(step.method) or MaskingResult(step.method, "As in the earlier releases.", design) for step in steps
    ]
    results = [replace(each, moved=None) for each in results]
    results[-1] = replace(
        results[-1],
        summary=f"{results[-1].summary} {summary}",
        design=design,
        moved=pseudo != start[unit] if swaps else None,
        notes=(*results[-1].notes, *notes),
    )
    used, row = np.unique(pseudo, return_inverse=True)
    replicates = series.earlier[-1].folder.replicates(true.weight, known.factors[used], row)
    if design.n_psus < len(known.keys):
        replicates = replace(replicates, df=min(replicates.df, max(1, design.n_psus - design.n_strata)))
    return results, replicates


def _label_keys(stratum: pd.Series | np.ndarray, psu: pd.Series | np.ndarray) -> Digests:
    return combined([digests_of(pd.Series(stratum)), digests_of(pd.Series(psu))], len(psu))


def _factors_of(earlier: FollowedRelease, pseudo: IntArray) -> pd.DataFrame:
    """Return the factors of a release's pseudo-PSUs: as kept, or else the medians of their records' public ones."""
    release = earlier.release
    if release.kept.factors is not None:
        distinct, leader = np.unique(pseudo, return_index=True)
        return release.kept.factors.take(release.main.kept[FACTOR_ROW].to_numpy()[leader]).set_axis(distinct)
    replicates = release.replicates(0)
    has_weight = replicates.weight > 0
    return pd.DataFrame(replicates.factors[has_weight]).groupby(pseudo[has_weight]).median()


def _predecessors(design: Design, series: Series, rng: np.random.Generator) -> tuple[IntArray, list[str]]:
    """Return for each PSU the earlier PSU whose place it takes, by its number in the series, and notes.

    A PSU that was there before is its own predecessor. A new one takes a place in its stratum, and a new stratum the
    places of one with as many PSUs. Places that have become free are taken first.
    """
    last = series.earlier[-1]
    strata = pd.Series(last.psu_numbers).groupby(last.release.design.psu_stratum).agg(list).tolist()
    labels = digests_of(pd.Series(design.stratum_labels))
    same = positions(labels, digests_of(pd.Series(last.release.design.stratum_labels)))
    predecessors, n_shared = np.arange(design.n_psus), 0
    is_new = ~np.isin(predecessors, np.concatenate([each.psu_numbers for each in series.earlier]))
    free = [number for number in range(len(strata)) if number not in same]
    for stratum in np.unique(design.psu_stratum[is_new]).tolist():
        psus = np.flatnonzero(is_new & (design.psu_stratum == stratum))
        if (host := int(same[stratum])) < 0:
            alike = [number for number in (*free, *rng.permutation(len(strata))) if len(strata[number]) == len(psus)]
            if not alike:
                raise UsageError(
                    f"A new stratum has {counted(len(psus), 'PSU')}, and no earlier stratum has as many, so the "
                    "replicates have no place for it.",
                    "Group its PSUs into strata of a size that occurred before, or start a series with method blind.",
                )
            host = int(alike[0])
            free = [number for number in free if number != host]
        places = rng.permutation(strata[host])
        places = places[np.argsort(places < design.n_psus, kind="stable")]  # Those that have left come first.
        predecessors[psus] = np.resize(places, len(psus))
        n_shared += int((predecessors[psus] < design.n_psus).sum())
    note = f"{counted(n_shared, 'new PSU shares', 'new PSUs share')} replicate factors with earlier ones."
    return predecessors, [note] * bool(n_shared)


def _in_proportion(psu: IntArray, share: FloatArray, pseudo: IntArray, their_psu: IntArray) -> IntArray:
    """Divide units among pseudo-PSUs as the earlier records of their `psu` were. `share` is a random rank in (0, 1)."""
    sizes, ordered = np.bincount(their_psu), pseudo[np.lexsort((pseudo, their_psu))]
    return ordered[(np.cumsum(sizes) - sizes)[psu] + (share * sizes[psu]).astype(np.int64)]


def _before_swapping(then: Design, pseudo: IntArray, keys: Digests | None) -> IntArray:
    """Return the pseudo-PSU in which each earlier PSU started: the commonest of its records.

    Where the masking kept the true codes, `keys` are those of the pseudo-PSUs, and the one with the PSU's codes counts.
    """
    cell = cross(then.psu, pseudo)
    by_size = first_rows(cell)[np.argsort(np.bincount(cell), kind="stable")]
    commonest = np.empty(then.n_psus, dtype=np.int64)
    commonest[then.psu[by_size]] = pseudo[by_size]
    if keys is None:
        return commonest
    own = positions(_label_keys(then.stratum_labels[then.psu_stratum], then.psu_labels), keys)
    return np.where(own >= 0, own, commonest)
