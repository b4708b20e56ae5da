"""The columns that look like keys: what a neighbour, an employer or a register knows about a person."""

from collections.abc import Iterable

from sdcaudit.columns.column import Column
from sdcaudit.columns.conventions import KEYS, OTHER_KEYS
from sdcaudit.columns.evidence import SURE, by_convention

PLACES = ("region", "local area", "urban or rural")
"""The subjects that say where a respondent lives."""


def key_subjects(columns: Iterable[Column]) -> dict[str, str]:
    """Return the subject, such as "occupation", of each column that varies and is named or labelled like a key."""
    subjects = {}
    for column in columns:
        points = {subject: by_convention(column, each).points for subject, each in (OTHER_KEYS | KEYS).items()}
        subject = max(points, key=points.__getitem__)
        if points[subject] >= SURE and column.n_values > 1:
            subjects[column.name] = subject
    return subjects
