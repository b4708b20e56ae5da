"""From the flat options of a command, or the keyword arguments of its call, to a plan."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.columns import find_columns, label_text, split_names
from sdcaudit.errors import DataError, listing
from sdcaudit.files.source import open_source
from sdcaudit.masking.step import OPTIONS
from sdcaudit.plan.plan import SECTIONS, Plan
from sdcaudit.settings import SettingError, choose_from


def _section(name: str, *, only: str = "", without: str = "") -> dict[str, tuple[str, str]]:
    keys = only.split() or [key for key in SECTIONS[name].model_fields if key not in without.split()]
    return {key: (name, key) for key in keys}


_READING = _section("data", without="file") | _section("design", only="weight")
_TRUTH = {"truth": ("design", "truth")} | _section("existing", only="replicates multiplicities design_file")
ROUTES: dict[str, dict[str, tuple[str, str]]] = {
    "attack": _READING | _TRUTH | _section("existing", only="replication fay_rho scale") | _section("attack"),
    "mask": _READING
    | _section("design")
    | _section("masking")
    | _section("replication", without="method")
    | {"replication": ("replication", "method")}
    | _section("weighting")
    | _section("release")
    | _section("series", only="follows")
    | _section("attack", only="clusters public_strata")
    | _section("precision"),
    "precision": _READING
    | _section("design")
    | _section("existing")
    | _section("precision", without="coverage")
    | _section("weighting", only="poststratify rake greg"),
    "risk": _READING | _TRUTH | _section("attack", only="clusters public_strata") | _section("risk"),
    "protect": _READING
    | _section("design", only="stratum psu")
    | _section("risk", without="psu_probability psu_population withheld")
    | _section("protection", without="household missing_codes")
    | _section("release", without="extra_weights weight_noise"),
}
"""For each command, the section and key of the plan that each of its options sets."""

_NEEDED = {
    "attack": ("existing",),
    "mask": ("masking",),
    "precision": ("existing",),
    "risk": ("existing", "risk"),
    "protect": ("risk", "protection"),
}


def plan_from_options(command: str, options: Mapping[str, Any], *, seed: int | None) -> Plan:
    """Return the plan that a command's options amount to. An option that is None is not given."""
    routes = ROUTES[command]
    content: dict[str, Any] = {section: {} for section in ("design", *_NEEDED[command])}
    for option, value in options.items():
        if option not in routes:
            raise SettingError(option, "is not known.", choose_from(option, list(routes)))
        if value is not None:
            section, key = routes[option]
            content.setdefault(section, {})[key] = value
    content["design"] |= _truth_columns(content["design"].pop("truth", None))
    if command == "mask":
        _finish_mask(content)
    if command == "protect" and "keys" not in content["risk"]:
        _protect_without_keys(content)
    try:
        return Plan.from_dict(content | {"seed": seed})
    except SettingError as error:
        option_of = {f"{section}.{key}": option for option, (section, key) in routes.items()}
        raise SettingError(option_of.get(error.key, error.key), error.problem, error.remedy) from None


def _truth_columns(truth: Any) -> dict[str, str]:
    names = split_names(truth)
    if len(names) > 2:
        raise SettingError("truth", f"cannot name {len(names)} columns.", "Give the PSU, or the stratum and the PSU.")
    return dict(zip(("psu", "stratum"), reversed(names), strict=False))


def _protect_without_keys(content: dict[str, Any]) -> None:
    """Without keys there is no risk to measure, but the rules still heed households and missing codes."""
    risk = content.pop("risk")
    content["protection"] |= {key: risk.pop(key) for key in ("household", "missing_codes") if key in risk}
    if risk:
        raise SettingError(next(iter(risk)), "has nothing to work on.", "Give keys as well.")


def _finish_mask(content: dict[str, Any]) -> None:
    step = content["masking"]
    is_swap = "variables" in OPTIONS.get(str(step.get("method", "balanced-swap")), ())
    if is_swap and "variables" in content.get("precision", {}):
        # A swap steers the named variables, and is then priced on all of them, so that the others are seen too.
        step["variables"] = content["precision"].pop("variables")
    totals = content.get("weighting", {}).get("totals")
    if isinstance(totals, str | os.PathLike | pd.DataFrame):
        content["weighting"]["totals"] = _read_totals(totals)


def _read_totals(given: "str | os.PathLike[str] | pd.DataFrame") -> dict[str, Any]:
    """Read control totals from a table with the columns margin, level and total. A numeric margin has no level."""
    table = open_source(given).read()
    margin, level, total = find_columns(table.columns, "margin,level,total")
    if (repeated := table.duplicated([margin, level])).any():
        raise DataError(f"The totals repeat a level of {listing(table[margin][repeated])}.", "Give each level once.")
    numbers = pd.to_numeric(table[total], errors="coerce").astype(float)
    if (is_bad := ~np.isfinite(numbers)).any():
        where = " = ".join(map(label_text, table.loc[is_bad, [margin, level]].iloc[0].dropna()))
        raise DataError(f"The control total of {where} is blank or no number.", "Give every margin and level a total.")
    totals: dict[str, Any] = {}
    for name, rows in table.assign(**{total: numbers}).groupby(margin):
        by_level = dict(zip(map(label_text, rows[level]), rows[total], strict=True))
        totals[label_text(name)] = float(rows[total].iloc[0]) if rows[level].isna().all() else by_level
    return totals
