"""What each rule promises, and how a released table is held to it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sdcaudit.arrays import cross, first_rows
from sdcaudit.columns import cell_codes, label_text
from sdcaudit.columns.dates import as_dates
from sdcaudit.errors import listing
from sdcaudit.protection.recoding import by_column
from sdcaudit.protection.rules import PERIODS
from sdcaudit.protection.verifying.leftovers import in_labels, in_other_columns
from sdcaudit.protection.verifying.table import Promise, WrittenTable, same_value, spelled
from sdcaudit.risk.cells import varies
from sdcaudit.risk.measures.counts import key_counts
from sdcaudit.risk.respondents import shared_within

# A file may store its numbers as 32-bit floats.
_SINGLE_PRECISION = 2e-7
# Noise on whole numbers leaves some as they were. More than this share of the rare ones is no accident.
_EXACT_BY_CHANCE = 0.1
# PRAM must change half as many values as expected, where so many are expected that luck cannot explain fewer.
_FEWEST_EXPECTED = 100


def verify(table: WrittenTable) -> tuple[Promise, ...]:
    """Hold the table to every promise of its rules."""
    checks = [_limits, _recodes, _groups, _moved_amounts, _pram, _swapped_areas, _households, _blanks, _k]
    checks += [in_labels, in_other_columns]
    return tuple(promise for check in checks for promise in check(table))


def _limits(table: WrittenTable) -> Iterator[Promise]:
    """Rounding and top and bottom codes, where no later rule puts other values in their place."""
    rules = table.rules
    steps, tops, bottoms = (
        by_column(table.original, each) for each in (rules.round, rules.top_code, rules.bottom_code)
    )
    recoded, averaged = table.named([*rules.recode]), table.named(rules.microaggregate)
    for name in (name for name in table.named([*steps, *tops, *bottoms]) if name not in recoded):
        shown, top, bottom = table.shown(name), tops.get(name, np.inf), bottoms.get(name, -np.inf)
        numbers = shown.numbers()
        if isinstance(step := steps.get(name), str):
            dates = _period_starts(table.written[name].where(shown.codes > 0))
            is_off = shown.codes > 0 if dates is None else dates.notna() & _is_within_period(dates, PERIODS[step])
            yield Promise(name, f"every date is the first day of a {step}", int(is_off.sum()))
        elif step and name not in averaged:
            multiples = numbers[(shown.codes > 0) & (numbers != top) & (numbers != bottom)] / step
            is_off = ~np.isclose(multiples, np.round(multiples), rtol=_SINGLE_PRECISION, atol=1e-6)
            yield Promise(name, f"every value is a multiple of {label_text(step)}", int(is_off.sum()))
        for limit, word, is_beyond in ((top, "above", np.greater), (bottom, "below", np.less)):
            if np.isfinite(limit):
                is_off = is_beyond(numbers, limit) & ~np.isclose(numbers, limit, rtol=_SINGLE_PRECISION, atol=0)
                yield Promise(name, f"no value is {word} {label_text(limit)}", int(is_off.sum()))


def _period_starts(column: pd.Series) -> pd.Series | None:
    """Numbers are written as 19800101. Once cut, they are too few or too alike to be told from other numbers."""
    if column.dtype.kind not in "iuf":
        return as_dates(column)
    dates = pd.to_datetime(column.map(label_text, na_action="ignore"), format="%Y%m%d", errors="coerce")
    return dates if dates.count() == column.count() else None


def _is_within_period(dates: pd.Series, months: int) -> pd.Series:
    return (dates != dates.dt.normalize()) | (dates.dt.day != 1) | ((dates.dt.month - 1) % months != 0)


def _recodes(table: WrittenTable) -> Iterator[Promise]:
    rules = table.rules
    for name, rule in by_column(table.original, rules.recode).items():
        if name not in table.written or name in table.named(rules.microaggregate):
            continue
        shown = table.shown(name)
        if isinstance(rule, tuple):
            is_off = (shown.codes > 0) & ~np.isin(shown.numbers().astype(np.float32), np.array(rule, dtype=np.float32))
            yield Promise(name, "every value is the lower limit of an interval", int(is_off.sum()))
        else:
            present = {*spelled(shown.values)}
            groups = ({*spelled(np.array([own, *members], dtype=object))} for own, members in rule.items())
            n_left = sum(max(len(group & present) - 1, 0) for group in groups)
            yield Promise(name, "merged values cannot be told apart", n_left)


def _groups(table: WrittenTable) -> Iterator[Promise]:
    """Blanks and earlier releases thin a group out after its mean was taken, and then only an exact value counts."""
    size = table.rules.group_size
    for name in table.named(table.rules.microaggregate):
        shown, true = table.shown(name), table.coded(table.original, name)
        is_exact = same_value(shown, true) & (table.n_owners(true.codes) < size)
        is_thinned = table.follows or (table.coded(table.protection.coarse, name).codes > 0)[shown.codes == 0].any()
        is_small = (shown.codes > 0) & (table.n_owners(shown.codes) < size) & (is_exact | (not is_thinned))
        # Beside records without weight, the mean is the one other record's own value.
        is_alone = is_exact & (table.weight > 0) & (table.n_owners(shown.codes, table.weight > 0) == 1)
        says = f"every value is the mean of at least {size} households or respondents"
        yield Promise(name, says, int((is_small | is_alone).sum()))


def _moved_amounts(table: WrittenTable) -> Iterator[Promise]:
    rules = table.rules
    for name in table.named([*rules.rank_swap, *rules.add_noise]):
        shown, true = table.shown(name), table.coded(table.protection.coarse, name)
        is_rare = (shown.codes > 0) & (table.n_owners(true.codes) == 1)
        n_exact = int((is_rare & same_value(shown, true)).sum())
        is_chance = n_exact <= max(_EXACT_BY_CHANCE * is_rare.sum(), 2)
        yield Promise(name, "a value that one respondent has is not shown as it was", 0 if is_chance else n_exact)


def _pram(table: WrittenTable) -> Iterator[Promise]:
    rules = table.rules
    for name in table.named(rules.pram):
        shown, true = table.shown(name), table.coded(table.protection.coarse, name)
        cell = cell_codes(table.protection.coarse, rules.perturb_within)
        level, weight = cross(cell, true.codes), table.weight * (true.codes > 0)
        share = np.bincount(level, weight)[level] / np.maximum(np.bincount(cell, weight)[cell], 1e-300)
        chance = (1 - rules.pram_stay) * (1 - share if rules.pram_method == "invariant" else share < 1 - 1e-9)
        rows = first_rows(cross(table.protection.owner))
        rows = rows[(shown.codes[rows] > 0) & (share[rows] > 0)]
        expected, n_changed = float(chance[rows].sum()), int((~same_value(shown, true))[rows].sum())
        is_short = expected >= _FEWEST_EXPECTED and n_changed < expected / 2
        says = "PRAM changed about as many values as its rate says"
        yield Promise(name, says, round(expected - n_changed) if is_short else 0)


def _swapped_areas(table: WrittenTable) -> Iterator[Promise]:
    if names := table.named(table.rules.swap):
        pairs = [(table.shown(name), table.coded(table.protection.coarse, name)) for name in names]
        # A swapped household is rare, so suppression may have blanked its new area.
        n_moved = int(np.any([~same_value(shown, true) & (true.codes > 0) for shown, true in pairs], axis=0).sum())
        n_wanted = int(table.rules.swap_rate * (table.protection.owner.max() + 1))
        says = "at least half as many households changed areas as the rate says"
        yield Promise(listing(names), says, n_wanted - n_moved if n_moved < n_wanted / 2 else 0)


def _households(table: WrittenTable) -> Iterator[Promise]:
    rules, owner = table.rules, table.protection.owner
    for name in table.named(rules.perturbed):
        true, shown = table.coded(table.original, name).codes, table.shown(name).codes
        if shared_within(true, owner, but=0) and not table.follows:
            rows = np.flatnonzero(shown > 0)
            together = cross(owner, cell_codes(table.protection.coarse, rules.perturb_within))[rows]
            yield Promise(name, "housemates still have one value", int(varies(shown[rows], together).sum()))


def _blanks(table: WrittenTable) -> Iterator[Promise]:
    result = table.protection
    for name in table.named([*result.changed]):
        if (is_blanked := result.changed[name] & result.data[name].isna().to_numpy()).any():
            n_shown = int((table.coded(table.written, name).codes[is_blanked] > 0).sum())
            yield Promise(name, "every suppressed value is missing", n_shown)


def _k(table: WrittenTable) -> Iterator[Promise]:
    """Draws that fill blanks undo k, and keys with noise or swapped ranks meet it by intervals, so neither counts."""
    result, rules = table.protection, table.rules
    if result.after is None or rules.target_k == 1 or (rules.impute and rules.impute_draws == 1):
        return
    if names := [name for name in table.named(result.after.keys) if name not in result.matched_by_interval]:
        fit = result.after.fit
        codes = np.array([table.shown(name).codes[fit.respondents.rows] for name in names])
        fk = key_counts(codes, fit.weight, wildcard=fit.keys.wildcard)[0]
        says = f"every respondent matches at least {rules.target_k} respondents"
        yield Promise(listing(names, most=12), says, int((fk < rules.target_k).sum()))
