"""What a file's columns are likely to be, judged by their names, labels and values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, cross
from sdcaudit.columns.column import Column, thinned
from sdcaudit.columns.conventions import ROLES
from sdcaudit.columns.evidence import SURE, Candidate, Choice, by_convention
from sdcaudit.columns.meaning import Meaning, read_meanings
from sdcaudit.files.labels import Labels
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import Source
from sdcaudit.files.tables import as_matrix, as_numbers
from sdcaudit.plan.drafting.clusters import find_clusters, psus_per_stratum
from sdcaudit.plan.drafting.variables import find_keys, find_plausible_values
from sdcaudit.plan.drafting.weights import find_weights, follows

_VALUES_AT_ONCE = 50_000_000
_MOST_REPLICATES = 200


@dataclass(frozen=True)
class Guesses:
    """What a draft is made from.

    `roles` holds the choice for each single column that a plan names, by its key. `replicates` lists the file's sets,
    first that of the full weight. `n_lonely` counts the strata with one PSU, and `is_unclustered` says that the PSU
    column gives each record its own. `faults` are what the user must mend before the plan runs.
    """

    roles: dict[str, Choice]
    extra_weights: tuple[Candidate, ...]
    early_weights: tuple[Candidate, ...]
    mean_weight: float | None
    replicates: list[list[str]]
    ids: list[str]
    keys: list[str]
    missing_codes: list[str]
    domains: list[str]
    plausible_values: dict[str, list[str]]
    n_lonely: int
    is_unclustered: bool
    faults: list[str]


def guess_columns(source: Source) -> Guesses:
    """Weigh the evidence for each role. The user has to confirm every guess."""
    sets = detect_replicate_sets(source.columns, source=source)
    in_sets = {name for names in sets for name in names}
    columns = _sample(source, [name for name in source.columns if name not in in_sets])
    matrices = [_matrix(source, names) for names in sets]
    weights = find_weights(columns, matrices)
    factors = None
    if weights.full.taken and matrices:
        factors, own = _factors(weights.full.taken.column, matrices)
        sets.insert(0, sets.pop(own))

    columns = [column for column in columns if column.name not in weights.names]
    roles = {"weight": weights.full} | find_clusters(columns, factors)
    design = source.read([name for role in ("weight", "stratum", "psu") if (name := roles[role].name)])
    n_lonely, is_unclustered = _structure(design, roles["stratum"].name, roles["psu"].name)
    if is_unclustered:
        roles["psu"] = Choice(roles["psu"].candidates)

    withheld = {choice.name for role, choice in roles.items() if role != "household"}
    free = [column for column in columns if column.name not in withheld]
    plausible = find_plausible_values(free)
    ids = list(
        dict.fromkeys(
            [*(column.name for column in free if column.kind == "id"), *filter(None, [roles["household"].name])]
        )
    )
    keys, domains = find_keys([column for column in free if column.name not in ids])
    weight = None
    if weights.full.name:
        weight = design[weights.full.name] = pd.to_numeric(design[weights.full.name].astype(object), errors="coerce")
    return Guesses(
        roles=roles,
        extra_weights=weights.extra,
        early_weights=weights.early,
        mean_weight=None if weight is None else float(weight[weight > 0].mean()),
        replicates=sets,
        ids=ids,
        keys=[key.name for key in keys],
        missing_codes=[f"{key.name}={code}" for key in keys for code in key.likely_missing_codes],
        domains=domains,
        plausible_values=plausible,
        n_lonely=n_lonely,
        is_unclustered=is_unclustered,
        faults=[
            f"{name} has no usable value in {count:,} of the records. Give each one, or leave those records out."
            for name, count in design.isna().sum().items()
            if count
        ],
    )


def named_like(data: pd.DataFrame, *roles: str, labels: Labels | None = None) -> list[str]:
    """Return the columns of codes whose names, or `labels`, say that they have one of these roles in a design."""
    columns = _columns(data, labels or {})
    fit = [column for role in roles for column in columns if by_convention(column, ROLES[role]).points >= SURE]
    return list(dict.fromkeys(column.name for column in fit if column.is_code and column.n_values > 1))


def other_weights(data: pd.DataFrame, weight: str, labels: Labels | None = None) -> list[str]:
    """Return the columns besides `weight` that look like survey weights."""
    columns = _columns(data, labels or {})
    full = next(column for column in columns if column.name == weight)
    names = find_weights(columns, []).names
    return [each.name for each in columns if each is not full and (each.name in names or follows(each, full))]


def _columns(data: pd.DataFrame, labels: Labels) -> list[Meaning]:
    return list(read_meanings(data, labels=labels).values())


def _sample(source: Source, names: list[str]) -> list[Meaning]:
    step = max(1, _VALUES_AT_ONCE // source.n_records)
    parts = (thinned(source.read(names[start : start + step])) for start in range(0, len(names), step))
    return [column for part in parts for column in _columns(part, source.labels)]


def _matrix(source: Source, names: list[str]) -> FloatArray:
    spaced = names[:: -(-len(names) // _MOST_REPLICATES)]
    return as_matrix([as_numbers(column.values) for column in _sample(source, spaced)])


def _factors(weight: Column, matrices: list[FloatArray]) -> tuple[FloatArray, int]:
    """Return the replicate factors of the set that belongs to this weight, and which set that is."""
    assert weight.numbers is not None
    full = np.where(weight.numbers > 0, weight.numbers, np.nan)
    own = int(np.argmin([np.nansum(np.abs(np.nan_to_num(matrix).mean(axis=1) - full)) for matrix in matrices]))
    are_factors = abs(np.nanmean(matrices[own]) - 1) < 0.2 < abs(np.nanmean(full) - 1)
    return matrices[own] if are_factors else matrices[own] / full[:, None], own


def _structure(design: pd.DataFrame, stratum: str | None, psu: str | None) -> tuple[int, bool]:
    """Count the strata with one PSU, in the whole file, and say whether every record is a PSU of its own."""
    strata = pd.factorize(design[stratum])[0] if stratum else np.zeros(len(design), dtype=np.int64)
    psus = cross(strata, pd.factorize(design[psu])[0]) if psu else np.arange(len(design))
    n_lonely = int((psus_per_stratum(strata, psus) == 1).sum()) if stratum else 0
    return n_lonely, bool(psu and psus.max() + 1 == len(design))
