"""Which columns are likely to be the weight, the design and the keys, judged by their names and first rows."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import Source

_ROWS = 20_000
# Each role's patterns, the most telling first. They are matched against the name, and then against the label.
_NAMES = {
    "weight": (r"final|sampl.*w|svy_?w|^wt|wt$|wgt|^pw", r"^w$|.+weight|weight.+", r"weight|gewicht|poids|peso"),
    "stratum": (r"strat|stra$|varstr|vestr|estrato",),
    "psu": (r"psu|cluster|clust$|varunit|^upm",),
    "ssu": (r"ssu$|^ssu|segment",),
    "household": (r"^(household|hh|hhid|hid|serialno)$|(household|hh)_?(id|no|number|x)$|_hid$",),
    "region": (r"region|^state$|province",),
    "psu_probability": (r"psu.*prob",),
}
_ID = (r"(^|[_ .])(id|no|nr)($|[_ .])|id$|seqn|serial|identif",)
_KEYS = (
    r"region|^state$|province",
    r"^sex|sex$|gender|gendr",
    r"^age|age$|ageyr",
    r"race|ethnic|reth",
    r"marit|martl|civil",
    r"educ",
)


@dataclass(frozen=True)
class Guesses:
    """For each role the candidates, the likeliest first; the likely `keys` and `ids`; and sets of `replicates`."""

    roles: dict[str, list[str]]
    keys: list[str]
    ids: list[str]
    replicates: list[list[str]]

    def best(self, role: str) -> str | None:
        return next(iter(self.roles[role]), None)


def guess_columns(source: Source) -> Guesses:
    """Guess from the header and the first rows. The user has to confirm every guess."""
    sets = detect_replicate_sets(source.columns, source=source)
    in_sets = {name for names in sets for name in names}
    head = source.read([name for name in source.columns if name not in in_sets], n_rows=_ROWS)
    labels = {name: source.labels[name].label for name in head.columns if name in source.labels}
    roles = {role: _matching(list(head.columns), labels, patterns) for role, patterns in _NAMES.items()}
    roles["weight"] = _weights(head, roles["weight"], source.read(sets[0], n_rows=_ROWS) if sets else None)
    for role in ("stratum", "psu", "ssu", "household"):
        roles[role] = [name for name in roles[role] if _is_code(head[name]) and name not in roles["weight"][:1]]
    roles["region"] = [name for name in roles["region"] if 1 < head[name].nunique() <= 60]
    taken = {name for role, names in roles.items() if role != "region" for name in names}
    free = [name for name in head.columns if name not in taken and _is_code(head[name], missing_ok=True)]
    keys = [next(iter(_matching(free, labels, (pattern,))), None) for pattern in _KEYS]
    ids = [name for name in free if _is_id(head[name], bool(_matching([name], labels, _ID)))]
    return Guesses(roles, list(dict.fromkeys(key for key in keys if key)), ids, sets)


def named_like(data: pd.DataFrame, *roles: str) -> list[str]:
    """Return the columns of codes whose names suggest one of these roles."""
    names = [name for role in roles for name in _matching(list(data.columns), {}, _NAMES[role])]
    return [name for name in dict.fromkeys(names) if _is_code(data[name])]


def _matching(names: list[str], labels: dict[str, str], patterns: tuple[str, ...]) -> list[str]:
    by_name = [name for pattern in patterns for name in names if re.search(pattern, name.casefold())]
    by_label = [name for name in names if re.search("|".join(patterns), labels.get(name, "").casefold())]
    return list(dict.fromkeys(by_name + by_label))


def _is_code(column: pd.Series, *, missing_ok: bool = False) -> bool:
    if column.hasnans and not missing_ok:
        return False
    if pd.api.types.is_numeric_dtype(column):
        return bool((column.dropna().astype(float) % 1 == 0).all())
    return pd.api.types.infer_dtype(column) in ("string", "categorical")


def _is_id(column: pd.Series, is_named_so: bool) -> bool:
    """An income can differ in every record too, so an id must also be named like one, or be a running number."""
    if len(column) <= 50 or column.hasnans or not column.is_unique:
        return False
    if is_named_so or not pd.api.types.is_numeric_dtype(column):
        return is_named_so
    return bool(column.is_monotonic_increasing or float(column.max()) - float(column.min()) < 2 * len(column))


def _weights(head: pd.DataFrame, named: list[str], replicates: pd.DataFrame | None) -> list[str]:
    """Keep the columns that could be a weight. With replicates, the one nearest to their mean comes first."""
    numbers = head.select_dtypes("number", exclude="timedelta")
    possible = [name for name, column in numbers.items() if column.notna().all() and column.min() >= 0 < column.max()]
    found = [name for name in named if name in possible]
    if replicates is not None and possible:
        mean = replicates.apply(pd.to_numeric, errors="coerce").mean(axis=1)
        gaps = {str(name): np.abs(head[name] - mean).sum() / head[name].sum() for name in possible}
        found = [name for name in sorted(gaps, key=gaps.__getitem__)[:1] if gaps[name] < 0.2] + found
    return list(dict.fromkeys(found))
