"""Protect a study's tables. A rule applies to every table that releases its column."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.columns import cell_codes, find_column, find_columns, full_weight
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.protection.links import OtherForm
from sdcaudit.protection.protect import ProtectionContext, protect_data, values_to_suppress
from sdcaudit.protection.recoding import blank
from sdcaudit.protection.settings import Protection
from sdcaudit.release.known_keys import visible_columns
from sdcaudit.release.linked.keys import columns_in, join_keys
from sdcaudit.release.linked.opening import follow_main
from sdcaudit.release.study import Study
from sdcaudit.release.weighting_values import released_weighting
from sdcaudit.replication.weighting.reweight import fit_weighting
from sdcaudit.results import Progress
from sdcaudit.seeds import stream
from sdcaudit.series.repeating import Repeater

_MOST_ROUNDS = 10
_TARGET_REMEDY = "Recode the keys more coarsely, keep fewer of them from suppression, or ask for less."

Blanks = dict[Study, dict[str, BoolArray]]


@dataclass(frozen=True, eq=False)
class _Pass:
    """One pass over the tables. The main one is protected `with_keys` if it has them all; else they get `blanks`."""

    rules: Protection
    progress: Progress
    repeat: Repeater | None
    with_keys: bool
    blanks: Blanks = field(default_factory=dict)


def protect_study(main: Study, rules: Protection, progress: Progress, repeat: Repeater | None = None) -> None:
    """Change the published values of the main table and of the linked ones, and weight them again."""
    risk, tables = main.plan.risk, main.tables
    for name in (*rules.columns, *rules.perturb_within, *rules.swap_alike, *filter(None, [rules.household])):
        if not any(columns_in(table, [name]) for table in tables):
            find_column([column for table in tables for column in table.data.columns], name)
    unprotected = {table: table.published for table in tables}
    first = _Pass(rules, progress, repeat, risk is None or all(columns_in(main, [name]) for name in risk.columns))
    if rules.impute and not first.with_keys:
        raise UsageError("Blanks are filled in the main file alone, and it lacks some keys.", "Leave impute out.")
    _protect_tables(main, first)
    if not first.with_keys and (rules.target_k > 1 or rules.max_risk):
        blanks = _blanks_across_tables(main, rules, progress)
        for table in tables:
            table.published = unprotected[table]
        _protect_tables(main, replace(first, blanks=blanks))
    assert main.protection is not None
    for name, table in main.linked.items():
        if table.protection:
            main.protection = main.protection.with_table(name, table.protection)


def _protect_tables(main: Study, how: _Pass) -> None:
    """Each table draws from its own stream, so a second pass repeats the changes of the first."""
    _protect(main, how)
    follow_main(main)
    for name, table in main.linked.items():
        repeat = how.repeat and how.repeat.for_table(name, table.data, table.withheld, table.main_row)
        released = [column for column in columns_in(table, how.rules.columns) if column not in table.withheld]
        if released or how.blanks.get(table) or (repeat and repeat.shown):
            _protect(table, replace(how, repeat=repeat, with_keys=False))


def _protect(study: Study, how: _Pass) -> None:
    plan, data, provisional = study.plan, study.data, full_weight(study.published, study.weight)

    def reweigh(coarse: pd.DataFrame, protected: pd.DataFrame, links: Sequence[OtherForm]) -> FloatArray:
        study.weighting = released_weighting(data, coarse, protected, links, plan.weighting, provisional)
        return fit_weighting(full_weight(data, study.weight), *study.weighting).weight

    context = ProtectionContext(
        labels=study.labels,
        visible=visible_columns(study),
        as_they_are=find_columns(data.columns, plan.release.publish),
        withheld=study.withheld,
        reweigh=reweigh if plan.weighting.columns and not study.link else None,
        households=cell_codes(data, study.id) if study.link else None,
        blanks=how.blanks.get(study, {}),
        repeat=how.repeat,
    )
    rules = _rules_for(study, how.rules, with_keys=how.with_keys)
    rng = stream(study.seed, f"protection of {study.link.name}" if study.link else "protection")
    risk = plan.risk if how.with_keys else None
    result = protect_data(study.published, study.weight, risk, rules, rng, context=context, progress=how.progress)
    if not result.target_met:
        raise DataError(f"{result.headline} Nothing was released.", _TARGET_REMEDY)
    study.protection, study.published = result, result.data
    followers = {link.column for link in result.links}.difference(result.after.keys if result.after else ())
    emptied = [name for name in result.changed if name in followers and result.data[name].isna().all()]
    study.withheld = tuple(dict.fromkeys([*study.withheld, *emptied]))


def _rules_for(table: Study, rules: Protection, *, with_keys: bool) -> Protection:
    """Return the rules for one table's own columns. Without keys, they take over what [risk] says of its columns."""
    if not (table.link or table.linked):
        return rules
    main, columns = table.main, [str(name) for name in table.published.columns]
    own = rules.only(
        [name for name in columns if not table.link or name not in table.withheld or name in rules.perturb_within]
    )
    risk = None if with_keys else main.plan.risk
    household = columns_in(table, [*filter(None, [rules.household, risk.household if risk else None])])
    codes = [
        entry
        for entry in (*rules.missing_codes, *(risk.missing_codes if risk else ()))
        if "=" not in entry or columns_in(table, [entry.rpartition("=")[0]])
    ]
    target = {"k": rules.target_k} if with_keys else {"k": 1, "max_risk": None, "impute": None}
    return own.model_copy(update=target | {"household": next(iter(household), None), "missing_codes": tuple(codes)})


def _blanks_across_tables(main: Study, rules: Protection, progress: Progress) -> Blanks:
    """Suppress in the joined keys, and blank each value in the table that holds it, and so for all who share it."""
    assert main.plan.risk is not None
    joined, blanks = join_keys(main), Blanks()
    for _ in range(_MOST_ROUNDS):
        study = joined.as_study()
        found, is_met = values_to_suppress(study.published, study.weight, main.plan.risk, rules, progress)
        if not found:
            break
        for table, rows in joined.reached.items():
            table.published = table.published.copy(deep=False)
            for key, where in found.items():
                for name in columns_in(table, [key]):
                    marks = blanks.setdefault(table, {}).setdefault(name, np.zeros(len(table.data), dtype=bool))
                    marks[rows[where & (rows >= 0)]] = True
                    table.published[name] = blank(table.published[name], marks)
    if not is_met:
        keys = listing(main.plan.risk.keys)
        raise DataError(f"No suppression of {keys} meets the target. Nothing was released.", _TARGET_REMEDY)
    return blanks
