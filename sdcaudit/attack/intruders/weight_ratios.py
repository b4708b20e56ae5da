"""The outsider who divides one weight by another.

A second weight is often the first times an adjustment that was made inside each PSU. Whatever blurs both alike cancels
in their ratio, and a later calibration on released columns can be divided out. Only records with both weights
are reached, so the leak is judged among those.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, combinations

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, group_means, share_between
from sdcaudit.attack.case import Case
from sdcaudit.attack.column_search.adjusting import adjusted_predictors, cell_candidates
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.intruders.side_channels import best_grouping, groupings_by, reference
from sdcaudit.columns.evidence import is_named_like
from sdcaudit.errors import listing
from sdcaudit.learning.discriminant import LinearTerm
from sdcaudit.learning.predictors import Predictor, finite_numbers, positive_logs, standardised

MOST_WEIGHTS, MOST_LEVELS = 8, 40
# A ratio is judged only if this many records have it.
FEWEST_REACHED = 60
# A column under any name is taken for a weight if its logarithm has this correlation with the main weight's.
# A name like a weight's counts as much, and a weight that has replicates outranks both together.
LEAST_CORRELATION, DECLARED = 0.5, 2.0
# Ratios this close are one value, whatever precision the weights were stored in.
SAME_RATIO = 1e-6
# Calibration is undone where PSUs are this large and account for this share of a ratio's variance, chance included.
RECORDS_PER_PSU, LEAST_BETWEEN = 4, 0.03
# It has been undone where the spread inside PSUs has fallen to this share of the whole.
EXACT = 0.01
# A linear calibration is fitted on so many columns at most, with these rows for each term and Gauss-Newton steps.
MOST_COLUMNS, ROWS_PER_TERM, STEPS = 12, 5, 6
# A column is added if it explains this share of what is left, beyond what its terms would by chance.
LEAST_GAIN = 0.02
# A factor is held above this while it is fitted, so that it has a logarithm.
LEAST_FACTOR = 0.05

WEIGHT_RATIOS = Intruder(
    "weight_ratios",
    "Ratios of weights",
    "side channel",
    "Adjust the second weight in cells that span PSUs, blur each weight apart, or withhold one of the two.",
)


def weight_ratios(case: Case) -> Finding | None:
    """Group and sort the records by each further weight, and by each ratio of two weights."""
    weights = case.shared(logs_of_weights)
    findings = [
        each for names, logs in _log_ratios(weights) for each in ratio_findings(WEIGHT_RATIOS, case, names, logs)
    ]
    if not findings:
        return WEIGHT_RATIOS.reports("nothing found", "No ratio of weights tells of the PSUs.") if weights else None
    return max(findings, key=lambda each: each.exposure or each.figures.get("agreement", 0))


def ratio_findings(intruder: Intruder, case: Case, names: tuple[str, ...], logs: FloatArray) -> Iterator[Finding]:
    """Score the `logs` of a ratio of the named columns, among the records that it reaches."""
    spelled = " ÷ ".join(names)
    for reached in _records_reached(logs):
        scorer = reference(case).sample(reached)
        groupings = groupings_by(_codes(logs[reached]), spelled, scorer.run_length, case.rng)
        if exact := _exact_form(case, reached, logs, spelled, of_weights=case.context.weight in names):
            groupings |= groupings_by(*exact, scorer.run_length, case.rng)
        finding = best_grouping(intruder, case, scorer, groupings)
        if len(reached) < len(logs) and finding.status != "not applicable":
            text = f"{finding.text} This is among the {len(reached):,} of {len(logs):,} records that it reaches."
            finding = replace(finding, text=text, groups=None, figures=finding.figures | {"reached": len(reached)})
        # Among a few records, the best of many tries gets this far by luck.
        if finding.exposure is None or len(reached) == len(logs) or finding.exposure > 1.5 / np.sqrt(len(reached)):
            yield replace(finding, columns=_at_fault(case, names))


def logs_of_weights(case: Case) -> dict[str, FloatArray]:
    """Return the log of each weight if there are several: the main one first, and NaN where a record has none."""
    main, further = np.log(case.ratios.weight), {table.name: table for table in case.context.tables[1:]}
    logs, likeness = {}, {}
    for name, table in further.items():
        if name not in case.released:  # The weight of a linked table.
            is_in = (table.record >= 0) & (table.weight > 0)
            by_record = pd.Series(np.log(table.weight[is_in])).groupby(table.record[is_in]).min()
            logs[name], likeness[name] = by_record.reindex(case.ratios.rows).to_numpy(), DECLARED
    for name in case.numeric:
        by_name = DECLARED * (name in further) + LEAST_CORRELATION * is_named_like(name, "weight")
        if by_name or name not in case.categories:
            values = finite_numbers(case.released[name])
            logs[name] = positive_logs(values)
            by_values = 0.0 if (values < 0).any() else abs(_correlation(logs[name][values > 0], main[values > 0]))
            likeness[name] = by_name + by_values
    likeliest = sorted(likeness, key=lambda name: -likeness[name])[: MOST_WEIGHTS - 1]
    others = {name: logs[name] for name in likeliest if likeness[name] >= LEAST_CORRELATION}
    return {case.context.weight: main} | others if others else {}


def _correlation(first: FloatArray, second: FloatArray) -> float:
    if len(first) < FEWEST_REACHED or np.ptp(first) < SAME_RATIO or np.ptp(second) < SAME_RATIO:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _log_ratios(weights: dict[str, FloatArray]) -> Iterator[tuple[tuple[str, ...], FloatArray]]:
    """Yield each ratio of two weights, and each weight alone that only some records have."""
    yield from (((name, other), weights[name] - weights[other]) for other, name in combinations(weights, 2))
    yield from (((name,), logs) for name, logs in weights.items() if np.isnan(logs).any())


def _records_reached(logs: FloatArray) -> Iterator[IntArray]:
    """Yield the records with a value, and then those among them that were adjusted, if most share one value."""
    reached = np.flatnonzero(~np.isnan(logs))
    if len(reached) >= FEWEST_REACHED and (codes := _codes(logs[reached])).any():
        yield reached
        adjusted = reached[codes != np.bincount(codes).argmax()]
        if FEWEST_REACHED <= len(adjusted) < 0.7 * len(reached):
            yield adjusted


def _exact_form(
    case: Case, rows: IntArray, logs: FloatArray, name: str, *, of_weights: bool
) -> tuple[IntArray, str] | None:
    """Return the codes and the name of a ratio that is one value in each PSU, but for rounding or a calibration.

    A calibration's factors are fitted inside the true PSUs. An outsider finds the same ones, as those that pile the
    ratio up on a few values. That works only where what is left is exact.
    """
    if case.psu is None:
        return None
    psu, logs = cross(case.psu[rows]), logs[rows]
    by_chance = (psu.max() + 1) / len(rows)
    if by_chance > 1 / RECORDS_PER_PSU or not np.ptp(logs) or share_between(logs, psu) + by_chance < LEAST_BETWEEN:
        return None
    for left, text in chain([(logs, name)], _less_calibration(case, rows, psu, logs, name) if of_weights else ()):
        spread = np.median(np.abs(left - pd.Series(left).groupby(psu).transform("median")))
        if spread < EXACT * left.std():
            return _codes(left, SAME_RATIO + 5 * spread), text
    return None


def _less_calibration(
    case: Case, rows: IntArray, psu: IntArray, logs: FloatArray, name: str
) -> Iterator[tuple[FloatArray, str]]:
    """Yield the ratio less the factors of a raking, and less those of a linear calibration, each with its name."""
    categories = {each: codes[rows] for each, codes in case.categories.items()}
    cells = cell_candidates([Predictor((each,), each, codes.astype(np.float64)) for each, codes in categories.items()])
    target = LinearTerm(Predictor((), name, logs, is_amount=True), "log", logs / logs.std())
    if categories and (raked := next(adjusted_predictors(target, [], cells, psu, np.arange(len(rows))), None)):
        yield raked.values, raked.text
    amounts = {each: finite_numbers(case.released[each])[rows] for each in case.numeric}
    amounts = {each: values for each, values in amounts.items() if not np.isnan(values).any()}
    few = {f"the levels of {each}": codes for each, codes in categories.items() if codes.max() <= MOST_LEVELS}
    left, used = _less_linear_factor(logs, psu, amounts | few)
    if used:
        yield left, f"{name}, less a linear calibration on {listing(used)},"


def _less_linear_factor(
    logs: FloatArray, psu: IntArray, columns: Mapping[str, IntArray | FloatArray]
) -> tuple[FloatArray, list[str]]:
    """Undo a linear calibration (GREG), which multiplies each weight by 1 + x'b.

    Return `logs` less log(1 + x'b), with the b that makes them most alike inside PSUs, and the columns in x.
    A column of integers holds the codes of categories, and one of floats an amount. They are added one at a time.
    """

    def within(values: FloatArray) -> FloatArray:
        return values - group_means(psu, values)[psu]

    terms, slopes, used = np.empty((len(logs), 0)), np.empty(0), list[str]()
    left = logs
    for _ in range(MOST_COLUMNS):
        rest = within(left)
        gains = {name: _explained(rest, values) for name, values in columns.items() if name not in used}
        best = max(gains, key=gains.__getitem__, default=None)
        if best is None or gains[best] < LEAST_GAIN or rest.std() < 1e-6:
            break
        more = _terms(columns[best])
        if terms.shape[1] + more.shape[1] > (len(logs) - psu.max() - 1) / ROWS_PER_TERM:
            break
        terms, slopes, used = np.c_[terms, more], np.r_[slopes, np.zeros(more.shape[1])], [*used, best]
        for _ in range(STEPS):
            factor = np.maximum(1 + terms @ slopes, LEAST_FACTOR)
            slopes += np.linalg.lstsq(within(terms / factor[:, None]), within(logs - np.log(factor)))[0]
        left = logs - np.log(np.maximum(1 + terms @ slopes, LEAST_FACTOR))
    return left, used


def _terms(values: IntArray | FloatArray) -> FloatArray:
    """Return a column for an amount, or for each category but one, with mean 0."""
    terms = values[:, None] if values.dtype.kind == "f" else (values[:, None] == np.unique(values)[1:]) * 1.0
    return (terms - terms.mean(axis=0)) / (terms.std(axis=0) + 1e-300)


def _explained(rest: FloatArray, values: np.ndarray) -> float:
    """Return the share of the residual's variance that a column explains."""
    if values.dtype.kind == "f":
        return float((rest @ standardised(values)) ** 2 / len(rest) / (rest @ rest + 1e-300))
    return share_between(rest, values.astype(np.intp, copy=False))


def _codes(logs: FloatArray, rounding: float = SAME_RATIO) -> IntArray:
    """Code the values in ascending order, taking those that differ by rounding as equal."""
    order, codes = np.argsort(logs), np.empty(len(logs), dtype=np.int64)
    codes[order] = np.r_[0, np.cumsum(np.diff(logs[order]) > rounding)]
    return codes


def _at_fault(case: Case, names: tuple[str, ...]) -> tuple[str, ...]:
    """Name the columns that a plan can change. Weights with replicates are blurred together with the main one."""
    declared = {table.name for table in case.context.tables}
    return tuple(dict.fromkeys(case.context.weight if name in declared else name for name in names))
