"""Columns that hold the id of another record, such as a spouse's or a mother's."""

from collections.abc import Sequence

from sdcaudit.columns.column import LARGEST_GROUP
from sdcaudit.columns.conventions import RELATIVE, ROLES
from sdcaudit.columns.meaning import Meaning

_FEWEST_TARGETS = 20  # Line numbers inside a household are fewer, and each is repeated often.


def pointed_to(column: Meaning, ids: Sequence[Meaning]) -> Meaning | None:
    """Return the one of `ids` whose values the column holds, if it is named or labelled like a relative's id."""
    is_id = column.mentions(f"{ROLES['id'].name}|{ROLES['id'].label}") or column.mentions(rf"^({RELATIVE})$")
    if not (column.mentions(RELATIVE) and is_id) or column.mentions(r"\bline"):
        return None
    if column.n_values < max(_FEWEST_TARGETS, column.n_filled / LARGEST_GROUP):
        return None
    held = column.whole_counts.index
    fit = [each for each in ids if not each.mentions(RELATIVE) and held.isin(each.whole_counts.index).mean() >= 0.9]
    # Where the persons' and the households' numbers overlap, the persons' have more values.
    return max(fit, key=lambda each: each.n_values, default=None)
