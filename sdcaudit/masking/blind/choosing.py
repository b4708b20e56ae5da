"""Which figures to steer, in order of importance, as far as the file can carry them.

Each chosen figure gets its exact variance, which tells an outsider one number about the design. The core also gets
its covariances, which tell a number for each degree of freedom, and so the core is kept small.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, zip_longest

import numpy as np

from sdcaudit.columns import find_columns
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.estimation.clustered import by_clustering
from sdcaudit.estimation.domains import MAX_LEVELS
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.features import Feature, Item
from sdcaudit.masking.blind.items import Items
from sdcaudit.masking.blind.settings import FEWEST_FEATURES, MOST_FEATURES, RECORDS_PER_FEATURE
from sdcaudit.masking.job import Job

MOST_FIGURES = 5_000
RECORDS_PER_FIGURE = 3
CLUSTERED_DOMAINS = 5
N_PROBES = 48
CORE_CASES = 20
# Time grows with records × figures². Figures that nobody asked for are added while that stays small.
_FREE_WORK, _FREE_FIGURES = 6e10, (256, 3_000)


@dataclass(eq=False)
class Choice:
    """The `features` to steer. The first `n_fixed` are the weight totals and the control totals.

    `core` lists those whose covariances are carried, and `pooled` those of which only the `n_components` leading
    principal components are. `variables` and `domains` name what is steered. `left_out` names the variables
    that did not fit, and `cut_short` the named domains in which not all did.
    """

    features: list[Feature] = field(default_factory=list)
    n_fixed: int = 0
    core: list[int] = field(default_factory=list)
    pooled: list[int] = field(default_factory=list)
    n_components: int = 0
    variables: list[str] = field(default_factory=list)
    domains: dict[str, list[str]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    cut_short: list[str] = field(default_factory=list)

    def add(self, groups: Iterable[tuple[str, list[Feature]]], most: int) -> tuple[list[int], list[str]]:
        """Take named groups of features, each whole, until one does not fit. Return their places and names."""
        start, names = len(self.features), []
        for name, group in groups:
            if len(self.features) + len(group) > most:
                break
            self.features += group
            names += [name] * _is_steerable(group)
        return list(range(start, len(self.features))), list(dict.fromkeys(names))


def choose_features(job: Job, n_units: int) -> Choice:
    """Choose for a file of `n_units` records or households with a weight."""
    tables = [Items(number, table) for number, table in enumerate(job.tables)]
    most = int(np.clip(n_units // RECORDS_PER_FIGURE, 2 * len(tables), MOST_FIGURES))
    free = min(most, int(np.clip(np.sqrt(_FREE_WORK / n_units), *_FREE_FIGURES)))
    choice = Choice([table.constant() for table in tables])
    choice.features += [feature for table in tables for feature in table.controls()]
    choice.n_fixed = len(choice.features)
    if choice.n_fixed > MOST_FIGURES:
        raise UsageError(
            f"The weighting has {choice.n_fixed:,} control totals, and at most {MOST_FIGURES:,} can be held.",
            "Calibrate on fewer and coarser cells.",
        )
    most, free = most + choice.n_fixed, free + choice.n_fixed
    room = job.step.features or min(MOST_FEATURES, max(n_units // RECORDS_PER_FEATURE, FEWEST_FEATURES), n_units // 20)
    # The covariances of a rare category are sums of so few known weights that the terms can be found by trial.
    common = max(CORE_CASES, min(room, nominal_df(job.design)))

    def into_core(places: list[int], *, or_pooled: bool = False) -> None:
        places = [place for place in places if choice.features[place].cases >= common]
        spare = room - len(choice.core) - choice.n_components
        if len(places) <= spare:
            choice.core += places
        elif or_pooled:
            choice.pooled += places
            choice.n_components += spare

    first, variables, domains = _named(job, tables)
    for wanted in (first, variables):
        groups = [(name, table.scores(table.of_mean(name))) for table, name in wanted]
        places, names = choice.add(groups, most)
        choice.left_out += dict.fromkeys(name for name, group in groups if _is_steerable(group) and name not in names)
        into_core(places, or_pooled=True)
        choice.variables += [name for name in names if name not in choice.variables]
    steered = [(table, name) for table, name in first + variables if name in choice.variables]

    by_table = [(table, [name for owner, name in steered if owner is table]) for table in tables]
    gaps = (("", table.scores([item])) for table, names in by_table for item in table.patterns(names))
    into_core(choice.add(gaps, min(most, len(choice.features) + free))[0])
    for domain in domains:
        rest = chain(_in_domain(domain, by_table), [("", [])])
        places, choice.domains[domain] = choice.add(rest, most)
        choice.cut_short += [domain] * any(rest)
        into_core(places)
    clustered = by_clustering(job.data, job.design.psu, tables[0].usable)[:CLUSTERED_DOMAINS]
    choice.add(
        (("", table.scores(table.codes(name))) for table, name in steered),
        (2 * len(choice.features) + free) // 3 if clustered else free,
    )
    for domain in (name for name in clustered if name not in domains):
        choice.domains[domain] = choice.add(_in_domain(domain, by_table), free)[1]
    choice.add((("", table.scores(table.cuts(name))) for table, name in steered), free)
    choice.domains = {
        name: [*filter(None, held)] for name, held in choice.domains.items() if any(held) or name in domains
    }
    return choice


def draw_probes(job: Job, choice: Choice) -> list[Feature]:
    """Return means in subgroups, drawn at random from the main table's variables: the kind that analysts add."""
    table = Items(0, job.tables[0])
    means = [each for each in choice.features[choice.n_fixed :] if each.table == 0 and each.domain is None]
    probes: list[Feature] = []
    for outcome, other in job.rng.integers(len(means), size=(N_PROBES, 2)) if means else ():
        item = means[other].item
        domain = Item(item.column, "up to", means[other].centre) if item.test == "value" else item
        probes += table.scores_in(domain)([means[outcome].item])
    return [probe for probe in probes if not probe.is_rare]


def _is_steerable(group: list[Feature]) -> bool:
    return not all(feature.is_rare for feature in group)


def _named(job: Job, tables: list[Items]) -> tuple[list[tuple[Items, str]], list[tuple[Items, str]], list[str]]:
    """Return the variables that come first, the other variables, and the domains. The tables take turns."""
    header = list(dict.fromkeys(str(name) for table in tables for name in table.data.columns))
    first, named, domains = (find_columns(header, each) for each in (job.first, job.step.variables, job.step.domains))
    if hidden := [name for name in named + domains if not any(table.is_released(name) for table in tables)]:
        raise UsageError(
            f"{listing(hidden)} cannot be steered: the weights would tell of a column that is not released as data.",
            "Leave it out of the variables and domains.",
        )

    def in_turn(lists: Iterable[list[str]]) -> list[tuple[Items, str]]:
        pairs = (
            [(table, name) for name in names if table.is_released(name)]
            for table, names in zip(tables, lists, strict=True)
        )
        return [pair for pair in chain.from_iterable(zip_longest(*pairs)) if pair]

    others = ([name for name in named or table.usable if name not in first] for table in tables)
    return in_turn([first] * len(tables)), in_turn(others), domains


def _in_domain(domain: str, by_table: list[tuple[Items, list[str]]]) -> Iterator[tuple[str, list[Feature]]]:
    """Yield the shares of a domain column's levels, then each variable with its means in all of them."""
    for table, names in by_table:
        if not table.is_released(domain):
            continue
        if len(levels := table.levels(domain)) > MAX_LEVELS:
            raise DataError(
                f"Domain column {domain} has {len(levels):,} different values; it needs 1 to {MAX_LEVELS:,}.",
                "Name a column of categories, such as a region or an age group.",
            )
        members = [table.scores_in(level) for level in levels]
        yield "", table.scores(levels)
        for name in names:
            items = table.of_mean(name)
            yield name, [each for scores in members for each in scores(items)]
