"""The former names of features/maker.py."""

from typing import Any

from sdcaudit.masking.blind.features.maker import feature_makers

Items = Any


def items_of(tables: Any, household: Any) -> list[Any]:
    found: list[Any] = list(feature_makers(tables, household))
    for each in found:
        each.usable, each.levels = each.table.variables, each.level_items
        each.codes, each.of_mean = each.code_items, each.mean_items
    return found
