"""The columns that a job asks blind replicates to steer."""

from collections.abc import Iterable
from itertools import chain, zip_longest

from sdcaudit.columns import find_columns
from sdcaudit.masking.blind.items import Items
from sdcaudit.masking.job import Job
from sdcaudit.replication.weighting.margins import term_columns

Variable = tuple[Items, str]


def named_columns(job: Job, tables: list[Items]) -> tuple[list[Variable], list[Variable], list[str], list[str]]:
    """Return the variables that come first, the other variables, and the domains. The tables take turns.

    Last come the named columns that are not released. They are left out, since the weights would tell of them.
    """
    header = list(dict.fromkeys(str(name) for table in tables for name in table.data.columns))
    first, named, domains = (find_columns(header, each) for each in (job.first, job.step.variables, job.step.domains))
    # What a second phase was drawn by is known from the first, so no noise could imitate its small variance.
    if weighting := job.tables[0].weighting:
        terms = (name for term in weighting[1].phase2_greg for name in term_columns(term))
        known = find_columns(weighting[0].columns, [*weighting[1].phase2_strata, *terms])
        first = list(dict.fromkeys([*(name for name in known if name in tables[0].usable), *first]))
    hidden = [name for name in dict.fromkeys(named + domains) if not any(table.is_released(name) for table in tables)]

    def in_turn(lists: Iterable[list[str]]) -> list[Variable]:
        pairs = (
            [(table, name) for name in names if table.is_released(name)]
            for table, names in zip(tables, lists, strict=True)
        )
        return [pair for pair in chain.from_iterable(zip_longest(*pairs)) if pair]

    others = ([name for name in named or table.usable if name not in first] for table in tables)
    return in_turn([first] * len(tables)), in_turn(others), [name for name in domains if name not in hidden], hidden
