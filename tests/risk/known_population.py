"""True answers to hold the risk estimates against, computed without sdcaudit."""

import numpy as np
import pandas as pd


def group_sizes(data, columns):
    """Return each record's count of the records that agree on these columns. Missing is a value."""
    group = (
        data.groupby(list(columns), dropna=False, observed=True).ngroup() if len(columns) else np.zeros(len(data), int)
    )
    return pd.Series(np.bincount(group)[group], data.index)


def counts_of_uniques(people, sample, keys, missing):
    """Return F for each sample unique. Under "any", a record is matched on the values that it has."""
    shown = sample[keys].notna() | (missing == "category")
    counts = []
    for pattern, records in shown.groupby(keys):
        used = [key for key, present in zip(keys, pattern, strict=True) if present]
        alone = records.index[group_sizes(sample, used)[records.index] == 1]
        counts += list(group_sizes(people, used)[alone]) if len(alone) else []
    return np.array(counts)


def intruder_matches(people, sample, keys, cluster):
    """Return the correct matches that an intruder can expect who holds the keys and the `psu` of all `people`.

    The intruder names each cluster as the PSU that most of its records come from, takes the records that are unique
    in their named PSU, and picks one resident with the same keys at random. Where no resident has them and the record
    is unique in the file, the pick is from the whole population.
    """
    named = sample["psu"].groupby(cluster).transform(lambda psus: psus.mode().iloc[0])
    both = pd.concat([people[keys], sample[keys]]).groupby(keys, dropna=False, observed=True).ngroup().to_numpy()
    cells = pd.DataFrame({"cell": both[: len(people)], "named": people["psu"].to_numpy()})
    file = pd.DataFrame({"cell": both[len(people) :], "named": named.to_numpy()})
    file = file.join(cells.value_counts().rename("residents"), on=["cell", "named"])
    found_locally = ~file.duplicated(["cell", "named"], keep=False) & (named == sample["psu"]).to_numpy()
    found_nationally = ~file.duplicated("cell", keep=False) & file["residents"].isna()
    everywhere = np.bincount(cells["cell"])[file["cell"][found_nationally]]
    return (1 / file["residents"])[found_locally].sum() + (1 / everywhere).sum()


def all_matches(people, released, keys):
    """Return Σ 1/F over every record, where F counts the people who have all the values that the record shows."""
    total = 0.0
    for pattern, records in released[keys].notna().groupby(keys):
        used = [key for key, is_shown in zip(keys, pattern, strict=True) if is_shown]
        total += (1 / group_sizes(people, used)[records.index]).sum()
    return total


def all_matches_in_areas(people, released, keys, cluster):
    """Return the same for an intruder who names each cluster's PSU, and searches there for those who come from it."""
    psu = people["psu"][released.index]
    is_placed = psu.groupby(cluster).transform(lambda psus: psus.mode().iloc[0]) == psu
    return all_matches(people, released.assign(psu=psu.where(is_placed)), [*keys, "psu"])
