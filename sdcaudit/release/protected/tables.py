"""Protect a study's tables. A rule applies to every table that releases its column, unless it names TABLE.COLUMN."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.columns import cell_codes, find_columns, full_weight
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.protection.other_forms import OtherForm
from sdcaudit.protection.protect import protect_data, values_to_suppress
from sdcaudit.protection.recoding import blank
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.table import ProtectionContext
from sdcaudit.release.linked.keys import join_keys
from sdcaudit.release.linked.tables import after_main_protection
from sdcaudit.release.protected.keys import visible_columns
from sdcaudit.release.protected.weighting import released_weighting
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.reweight import fit_weighting
from sdcaudit.results import Progress
from sdcaudit.seeds import stream
from sdcaudit.series.carry_over.protected_values import EarlierProtection

_MOST_ROUNDS = 10
_TARGET_REMEDY = "Recode the keys more coarsely, keep fewer of them from suppression, or ask for less."

Blanks = dict[str, dict[str, BoolArray]]
"""The values to suppress, by table and column."""


def protect_study(main: Study, progress: Progress, repeat: EarlierProtection | None = None) -> Study:
    """Return the study with the values of all its tables protected, and its weight calibrated on those.

    Where the keys lie in several tables, the values to suppress are found in their join after a first pass. A second
    pass then blanks them. Each table draws from its own stream, so that pass repeats the changes of the first.
    """
    rules = main.rules
    if rules.impute and not _holds_the_keys(main):
        raise UsageError("Blanks are filled in the main file alone, and it lacks some keys.", "Leave impute out.")
    protected = _protect_tables(main, progress, repeat, {})
    if not _holds_the_keys(main) and (rules.target_k > 1 or rules.max_risk):
        blanks = _blanks_across_tables(protected, progress)
        protected = _protect_tables(main, progress, repeat, blanks)
    return protected


def _holds_the_keys(table: Study) -> bool:
    """Say whether this is the main table, and has every column that [risk] names."""
    risk = table.plan.risk
    return not table.link and all(table.columns_among([name]) for name in (risk.columns if risk else ()))


def _protect_tables(main: Study, progress: Progress, repeat: EarlierProtection | None, blanks: Blanks) -> Study:
    main = _protect(main, progress, repeat, blanks.get(main.name, {}))
    result, tables = main.protection, []
    for name, unprotected in main.linked.items():
        table, own_blanks = after_main_protection(unprotected, main), blanks.get(name, {})
        own_repeat = repeat and repeat.for_table(name, table.data, table.withheld, table.main_row)
        has_rules = {*table.columns_among(table.rules.columns)} - {*table.withheld}
        if has_rules or own_blanks or (own_repeat and own_repeat.shown):
            table = _protect(table, progress, own_repeat, own_blanks)
        if result and table.protection:
            result = result.with_table(name, table.protection)
        tables.append(table)
    return replace(main, protection=result).with_tables(tables)


def _protect(
    table: Study, progress: Progress, repeat: EarlierProtection | None, blanks: Mapping[str, BoolArray]
) -> Study:
    plan, data, weighting = table.plan, table.data, None

    def reweigh(coarse: pd.DataFrame, protected: pd.DataFrame, links: Sequence[OtherForm]) -> FloatArray:
        nonlocal weighting
        provisional = full_weight(table.published, table.weight)
        weighting = released_weighting(data, coarse, protected, links, plan.weighting, provisional)
        return fit_weighting(full_weight(data, table.weight), *weighting).weight

    context = ProtectionContext(
        labels=table.labels,
        visible=visible_columns(table),
        as_they_are=find_columns(data.columns, plan.release.publish),
        withheld=table.withheld,
        reweigh=reweigh if plan.weighting.columns and not table.link else None,
        households=cell_codes(data, table.id) if table.link else None,
        blanks=blanks,
        repeat=repeat,
    )
    rng = stream(table.seed, f"protection of {table.name}" if table.link else "protection")
    risk, rules = table.risk if _holds_the_keys(table) else None, _rules_for(table)
    result = protect_data(table.published, table.weight, risk, rules, rng, context=context, progress=progress)
    if not result.target_met:
        raise DataError(f"{result.headline} Nothing was released.", _TARGET_REMEDY)
    other_forms = {link.column for link in result.links}.difference(result.after.keys if result.after else ())
    emptied = [name for name in result.changed if name in other_forms and result.data[name].isna().all()]
    withheld = tuple(dict.fromkeys([*table.withheld, *emptied]))
    return replace(table, published=result.data, withheld=withheld, protection=result, weighting=weighting)


def _rules_for(table: Study) -> Protection:
    """Return the rules for one table's own columns.

    A table that lacks some keys has no target of its own, and takes its household from [risk].
    """
    rules = table.rules
    if not (table.link or table.linked):
        return rules
    columns = [str(name) for name in table.published.columns]
    own = rules.only([x for x in columns if not table.link or x not in table.withheld or x in rules.perturb_within])
    risk = None if _holds_the_keys(table) else table.main.plan.risk
    household = table.columns_among([rules.household, risk and risk.household])
    target = {"k": rules.target_k} if _holds_the_keys(table) else {"k": 1, "max_risk": None, "impute": None}
    return own.model_copy(update=target | {"household": next(iter(household), None)})


def _blanks_across_tables(main: Study, progress: Progress) -> Blanks:
    """Suppress in the joined keys, and blank each value in the table that holds it.

    That blanks it for every row that shares it, which may leave others short of the target. So this takes rounds.
    """
    joined, blanks = join_keys(main), Blanks()
    for _ in range(_MOST_ROUNDS):
        keys = joined.as_study()
        assert keys.risk is not None
        found, is_met = values_to_suppress(keys.published, keys.weight, keys.risk, main.rules, progress)
        if not found:
            break
        reached = {}
        for table, rows in joined.reached.items():
            values, own = table.published.copy(deep=False), blanks.setdefault(table.name, {})
            for key, where in found.items():
                for name in table.columns_among([key]):
                    own.setdefault(name, np.zeros(len(values), dtype=bool))[rows[where & (rows >= 0)]] = True
                    values[name] = blank(values[name], own[name])
            reached[replace(table, published=values)] = rows
        joined = replace(joined, reached=reached)
    if not is_met:
        cause = f"No suppression of {listing(joined.risk.keys)} meets the target. Nothing was released."
        raise DataError(cause, _TARGET_REMEDY)
    return blanks
