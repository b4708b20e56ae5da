"""What a file's columns are likely to be, judged by their names, labels and values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, cross, same_groups
from sdcaudit.columns import as_numbers, describe_rows
from sdcaudit.columns.column import Column, thinned
from sdcaudit.columns.evidence import RoleCandidate, RoleChoice
from sdcaudit.columns.identifiers.finding import Identifier, find_identifiers
from sdcaudit.columns.meaning import Meaning, read_meanings
from sdcaudit.columns.pointers import pointed_to
from sdcaudit.errors import counted
from sdcaudit.files.replicate_columns import detect_replicate_sets, select_multiplicities
from sdcaudit.files.source import Source
from sdcaudit.plan.drafting.clusters import find_clusters, find_inner_units, psus_per_stratum
from sdcaudit.plan.drafting.variables import find_keys, find_plausible_values, missing_codes, other_keys
from sdcaudit.plan.drafting.weights import find_weights

_VALUES_AT_ONCE = 50_000_000
"""A wide file is read in parts of about 400 MB."""
_MOST_REPLICATES = 200
"""So many columns of a set of replicate weights are enough to show its full weight and its PSUs."""
_NUMBER_ZERO = re.compile(r"(?<!\d)0+\D*$")


@dataclass(frozen=True)
class Guesses:
    """What a draft is made from.

    `roles` holds the choice for each single column that a plan names, by its key. `replicates` lists the file's sets,
    first that of the full weight. The weights sum to the `population`, unless they have a mean of about 1 (some
    surveys store that with six implied decimals): the weight then `is_normalised`. `n_lonely` counts the strata with
    one PSU, and `is_unclustered` says that the PSU column gives each record its own. `inner_units` code groups inside
    the PSUs, such as classes. `other_keys` look like keys too, and are left to the user. `format` is the input's.
    `faults` are what the user must mend first.
    """

    roles: dict[str, RoleChoice]
    extra_weights: tuple[RoleCandidate, ...]
    early_weights: tuple[RoleCandidate, ...]
    is_normalised: bool
    population: float
    format: str | None
    identifiers: list[Identifier]
    replicates: list[list[str]]
    inner_units: list[str]
    ids: list[str]
    keys: list[str]
    other_keys: list[str]
    missing_codes: list[str]
    domains: list[str]
    plausible_values: dict[str, list[str]]
    n_lonely: int
    is_unclustered: bool
    psus_are_households: bool
    faults: list[str]


def guess_columns(source: Source) -> Guesses:
    """Weigh the evidence for each role. The user has to confirm every guess."""
    sets = detect_replicate_sets(source.columns, source=source)
    # Number 0 of a set is the full weight, or a copy of it.
    sets = [names[1:] if _NUMBER_ZERO.search(names[0]) else names for names in sets]
    in_sets = {name for names in sets for name in names}
    columns, identifiers = _read_columns(source, [name for name in source.columns if name not in in_sets])
    sets, matrices = _read_replicates(source, sets)
    weights, factors = find_weights(columns, matrices, source.default_weight), None
    if weights.full.taken and matrices:
        factors, own = _factors(weights.full.taken.column, matrices)
        sets.insert(0, sets.pop(own))

    columns = [column for column in columns if column.name not in weights.names]
    roles = {"weight": weights.full} | find_clusters(columns, factors)
    design = source.read([name for role in ("weight", "stratum", "psu") if (name := roles[role].name)])
    weight = pd.Series(dtype=float)
    if name := weights.full.name:
        weight = design[name] = pd.Series(as_numbers(design[name])).replace(np.inf, np.nan)
    n_lonely, is_unclustered = _structure(design, roles["stratum"].name, roles["psu"].name)
    if is_unclustered:
        roles["psu"] = RoleChoice(roles["psu"].candidates)

    withheld = {choice.name for role, choice in roles.items() if role != "household"} | weights.names
    free = [column for column in columns if column.name not in withheld]
    ids, inner_units = _ids(free, roles["household"].name), find_inner_units(free, roles)
    # A long number that is named like the record's id is renumbered, so that tables can still be joined on it.
    identifiers = [x for x in identifiers if x.column not in withheld and not (x.column in ids and x.is_only_long)]
    dropped = {*inner_units, *(each.column for each in identifiers)}
    variables = [column for column in free if column.name not in {*ids, *dropped}]
    keys, domains = find_keys(variables)
    return Guesses(
        roles=roles,
        extra_weights=weights.extra,
        early_weights=weights.early,
        is_normalised=any(0.8 < weight[weight > 0].mean() / unit < 1.25 for unit in (1, 1e6)),
        population=float(weight[weight > 0].sum()),
        format=source.format,
        identifiers=identifiers,
        replicates=sets,
        inner_units=inner_units,
        ids=[name for name in ids if name not in dropped],
        keys=[key.name for key in keys],
        other_keys=other_keys(variables, keys),
        missing_codes=missing_codes(variables, keys),
        domains=domains,
        plausible_values=find_plausible_values(free),
        n_lonely=n_lonely,
        is_unclustered=is_unclustered,
        psus_are_households=_are_households(roles),
        faults=_faults(design, weights.full.name),
    )


def _read_columns(source: Source, names: list[str]) -> tuple[list[Meaning], list[Identifier]]:
    """Return a sample of each column, and the direct identifiers. One cell can identify, so all are searched."""
    columns: list[Meaning] = []
    identifiers = []
    for part in _parts(source, names):
        identifiers += find_identifiers(read_meanings(part, labels=source.labels).values())
        sample = pd.DataFrame({name: thinned(column) for name, column in part.items()})
        columns += read_meanings(sample, labels=source.labels).values()
    return columns, identifiers


def _read_replicates(source: Source, sets: list[list[str]]) -> tuple[list[list[str]], list[FloatArray]]:
    """Return the sets of replicate weights with a sample of each. A set of bootstrap counts multiplies its weights."""
    counts: dict[str, str] = {}
    for names in sets:
        counts |= dict(zip(names, select_multiplicities(source, names, weight=""), strict=False))
    sets = [names for names in sets if names[0] not in counts.values()]
    return sets, [_matrix(source.multiplied(counts) if counts else source, names) for names in sets]


def _ids(columns: list[Meaning], household: str | None) -> list[str]:
    """Return the columns that number records or households, or that hold another record's number."""
    numbered = [column for column in columns if column.kind == "id" or column.name == household]
    return [column.name for column in columns if column in numbered or pointed_to(column, numbered)]


def _are_households(roles: dict[str, RoleChoice]) -> bool:
    psu, household = roles["psu"].taken, roles["household"].taken
    return bool(psu and household and same_groups(psu.column.codes, household.column.codes))


def _faults(design: pd.DataFrame, weight: str | None) -> list[str]:
    faults = [
        f"{name} has no usable value in {is_blank.sum():,} of the records ({describe_rows(is_blank.to_numpy())}). "
        "Give each one, or leave those records out."
        for name, is_blank in design.isna().items()
        if is_blank.any()
    ]
    if weight and (count := int((design[weight] < 0).sum())):
        faults.append(
            f"The weight {weight} has {counted(count, 'negative value')}. Replace each with 0, or correct it."
        )
    return faults


def _parts(source: Source, names: list[str]) -> Iterator[pd.DataFrame]:
    step = max(1, _VALUES_AT_ONCE // source.n_records)
    return (source.read(names[start : start + step]) for start in range(0, len(names), step))


def _matrix(source: Source, names: list[str]) -> FloatArray:
    spaced = names[:: -(-len(names) // _MOST_REPLICATES)]
    return np.array([as_numbers(thinned(column)) for part in _parts(source, spaced) for _, column in part.items()]).T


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
