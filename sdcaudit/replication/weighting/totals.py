"""Control totals: attaching them to their margins, and checking that they fit the data and each other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.replication.weighting.margins import Margin, Totals, given_total, margin_key


def with_totals(margins: list[Margin], totals: Totals, weight: FloatArray) -> tuple[list[Margin], list[str]]:
    """Attach the given totals to their margins. Return notes too, on any total that had to change."""
    if not totals:
        return margins, []
    notes: list[str] = []
    given = [_level_totals(margin, totals, weight, notes) for margin in margins]
    counts = [place for place, margin in enumerate(margins) if margin.amount is None]
    for place in counts[1:]:
        first, other = margins[counts[0]].name, margins[place].name
        wanted, found = given[counts[0]].sum(), given[place].sum()
        if abs(found - wanted) > 1e-4 * wanted:
            raise DataError(
                f"The totals of margin {other} sum to {found:,.10g}, but those of {first} to {wanted:,.10g}.",
                "Give totals that count the same population.",
            )
        if abs(found - wanted) > 1e-12 * wanted:
            notes.append(f"The totals of {other} were scaled by {wanted / found:.9f} to sum to those of {first}.")
        given[place] = given[place] * wanted / found
    return [replace(margin, totals=values) for margin, values in zip(margins, given, strict=True)], notes


def check_totals_are_used(margins: Sequence[Margin], totals: Totals) -> None:
    names = [margin.name for margin in margins]
    if unused := [key for key in totals if margin_key(key) not in map(margin_key, names)]:
        raise UsageError(
            f"Totals are given for {listing(unused)}, which the weighting does not use.",
            f"Give totals for {listing(names, most=12)}." if names else "Name it under poststratify, rake or greg.",
        )


def _level_totals(margin: Margin, totals: Totals, weight: FloatArray, notes: list[str]) -> FloatArray:
    entry = given_total(totals, margin.name)
    is_quantity = margin.labels == ("",)
    if entry is None or isinstance(entry, Mapping) == is_quantity:
        shape = "one number" if is_quantity else f"a total for each of its levels ({listing(margin.labels)})"
        raise UsageError(
            f"The totals do not give margin {margin.name} {shape}.", "Give totals for all margins or none."
        )
    if not isinstance(entry, Mapping):
        return np.array([entry], dtype=np.float64)
    by_label = {"*".join(part.strip() for part in label.split("*")): total for label, total in entry.items()}
    found = np.bincount(margin.level, weight)
    lacking = [level for level, label in enumerate(margin.labels) if found[level] and label not in by_label]
    if absent := [margin.labels[level] for level in lacking if level not in margin.blanks]:
        raise DataError(
            f"Margin {margin.name} has no total for {listing(absent)}, which the data holds.",
            f"Its totals are for {listing(by_label, most=12)}. Add the others, or recode the records.",
        )
    empty = [label for label, total in by_label.items() if total and label not in margin.labels]
    if empty and not lacking:
        raise DataError(
            f"Cell {margin.name} = {listing(empty)} has a total but no records.", "Join it to a neighbouring cell."
        )
    values = np.array([by_label.get(label, 0) for label in (*margin.labels, *empty)], dtype=np.float64)
    if values.min() < 0 or not values.any():
        raise DataError(f"The totals of margin {margin.name} are negative or all 0.", "Give population counts.")
    if not lacking:
        return values
    notes.append(
        f"Records in which {margin.name} is missing keep their share of the weight, "
        f"{found[lacking].sum() / found.sum():.1%}. It is taken from the totals of the levels that fall short."
    )
    return _make_room(values, np.append(found, np.zeros(len(empty))), lacking)[: len(found)]


def _make_room(totals: FloatArray, found: FloatArray, blanks: list[int]) -> FloatArray:
    """Give the blank levels their own weight, at the cost of each other level in proportion to its shortfall.

    Suppression blanks rare levels most. Raising what is left of one to its whole total would make extreme weights.
    """
    found = found * totals.sum() / found.sum()
    shortfall = np.maximum(totals - found, 0)
    known = (totals - found[blanks].sum() * shortfall / shortfall.sum()) * (found != 0)
    wanted = known * (totals.sum() - found[blanks].sum()) / (known.sum() or 1)
    wanted[blanks] = found[blanks]
    return wanted
