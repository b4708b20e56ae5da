"""A survey file held open, and the quick views of it: its columns, and what a recoding does to them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sdcaudit.columns import columns_among, find_columns, full_weight, label_text
from sdcaudit.columns.distribution import distribution
from sdcaudit.columns.meaning import Meaning, declared_missing, read_meanings
from sdcaudit.errors import SdcauditError
from sdcaudit.files.labels import NO_LABELS
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.labels import new_meanings
from sdcaudit.protection.preview import count_rarity, key_effects, rarest_combinations, recoded
from sdcaudit.protection.settings import DEFAULT_K, Protection
from sdcaudit.results import Progress
from sdcaudit.series.stored.folder import MAIN

_SMALL_CHART = 24
"""The most bars in the chart beside a column."""


class Survey:
    """An open file, with the columns that the last preview read."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._read: dict[str, pd.Series] = {}

    def header(self) -> dict[str, Any]:
        source = self.source
        labels = {name: source.labels.get(name, NO_LABELS).label for name in source.columns}
        return {"n_records": source.n_records, "labels": labels, "notes": source.notes}

    def sketches(self, names: list[str], missing_codes: Sequence[str], progress: Progress) -> dict[str, Any]:
        """Describe each column in a line. The values of ids and free text belong to single records, so are left out."""
        found = {}
        for position, name in enumerate(names):
            progress("Counting values", position / len(names))
            column, spread = self._meaning(self.source.read([name]), name, missing_codes), None
            if column.kind not in ("id", "text"):
                spread = distribution(column.whole, column.value_labels, column.missing_codes, most=_SMALL_CHART)
            found[name] = {"kind": column.kind, "spread": spread}
        return found

    def preview(self, plan: Plan, column: str | None, with_rare: bool) -> dict[str, Any]:
        """Show a column, by default the key with most values, and the counts on the keys, before and after recoding.

        A rule that does not fit the data is reported beside the column as it was, so that it can be mended.
        """
        assert plan.risk
        rules, keys = plan.protection or Protection(), plan.risk.keys
        header = self.source.columns
        missing = plan.missing_codes(MAIN, header)
        risk = plan.risk.model_copy(update={"missing_codes": missing})
        plan, rules = replace(plan, risk=risk), rules.only(header) if plan.linked else rules
        own_keys = columns_among(header, keys)  # Others may lie in a linked table.
        choices = find_columns(header, [column] if column else own_keys or keys)
        named = [*keys, *rules.coarsened, *rules.numeric, *(code.rpartition("=")[0] for code in missing)]
        data = self._columns(columns_among(header, [*choices, *named, plan.design.weight]))
        is_default, column = not column, max(choices, key=lambda name: data[name].nunique())
        meaning = self._meaning(data, column, missing)
        own_missing = declared_missing(column, missing) if meaning.kind == "code" else meaning.missing_codes
        before = distribution(data[column], meaning.value_labels, own_missing)
        found: dict[str, Any] = {"column": column, "kind": meaning.kind, "before": before, "is_default": is_default}
        try:
            coarse = recoded(data, plan.design.weight, risk, rules, self.source.labels)
            labels = self._labels(coarse, column, rules)
            found["after"] = distribution(coarse[column], labels, own_missing)
            if len(own_keys) == len(keys):
                found |= self._counts(data, coarse, plan, rules, with_rare)
        except SdcauditError as error:
            found["problem"] = {"cause": error.cause, "remedy": error.remedy}
        return found

    def _counts(
        self, data: pd.DataFrame, coarse: pd.DataFrame, plan: Plan, rules: Protection, with_rare: bool
    ) -> dict[str, Any]:
        assert plan.risk
        k, effects = max(rules.k or DEFAULT_K, 2), key_effects(coarse, plan.risk)
        rarity = [count_rarity(frame, plan.risk, k) for frame in (data, coarse)]
        counts: dict[str, Any] = {"k": k, "rarity": rarity, "effects": effects}
        if with_rare:
            counts["rare"] = rarest_combinations(coarse, full_weight(data, plan.design.weight), plan.risk, k)
            counts["value_labels"] = [self._labels(coarse, effect.name, rules) for effect in effects]
        return counts

    def _labels(self, coarse: pd.DataFrame, name: str, rules: Protection) -> dict[str, str]:
        old = self.source.labels.get(name, NO_LABELS)
        is_changed = name in find_columns(coarse.columns, rules.coarsened)
        new = new_meanings(coarse, name, rules, old) if is_changed else {}
        new = {code: text for code, text in new.items() if not isinstance(code, str)}  # Text is its own label.
        return {label_text(code): text for code, text in {**old.values, **new}.items()}

    def _meaning(self, data: pd.DataFrame, name: str, missing_codes: Sequence[str]) -> Meaning:
        return read_meanings(data, labels=self.source.labels, missing_codes=missing_codes)[name]

    def _columns(self, names: list[str]) -> pd.DataFrame:
        """Return these columns, and keep just them for the next preview."""
        if unread := [name for name in names if name not in self._read]:
            self._read |= dict(self.source.read(unread).items())
        self._read = {name: self._read[name] for name in names}
        return pd.DataFrame(self._read, copy=False)
