"""Which figures to steer, in order of importance, as far as the file can carry them.

Each chosen figure gets its variance, which tells an outsider one number about the design. The core also gets its
covariances, which tell a number for each degree of freedom, and so the core is kept small.
"""

from collections.abc import Iterable
from itertools import chain, zip_longest

import numpy as np

from sdcaudit.columns import find_columns
from sdcaudit.errors import UsageError, listing
from sdcaudit.masking.blind.choice import SteeredFigures, fit_for_core, is_steerable
from sdcaudit.masking.blind.crowding import pool_crowded
from sdcaudit.masking.blind.domains import PARTS, DomainFigures, Part
from sdcaudit.masking.blind.features import EXACT_CASES, Feature, Item
from sdcaudit.masking.blind.guide import Guide, read_guide
from sdcaudit.masking.blind.items import Items, items_of
from sdcaudit.masking.job import Job

MOST_FIGURES = 5_000
RECORDS_PER_FIGURE = 3
N_PROBES = (96, 256)
_PRIVATE_CORE = 120
_LARGE_FILE = 50_000
# Time grows with records × figures². Figures that nobody asked for are added while that stays small.
_QUICK_WORK, _QUICK_FIGURES = 6e10, (256, 3_000)


def choose_features(job: Job, n_units: int) -> SteeredFigures:
    """Choose for a file of `n_units` records or households with a weight."""
    tables = items_of(job.tables, job.household)
    first, variables, domains = _named(job, tables)
    if job.step.epsilon:  # A private core tells nothing, so only the number of replicates limits it.
        chooser = _Chooser(tables, Guide(min(_PRIVATE_CORE, n_units // 20)), n_units, None)
    else:
        chooser = _Chooser(tables, read_guide(job, tables, n_units), n_units, job.step.features)
    chooser.add_analyses()
    chooser.add_variables(first, variables)
    chooser.add_following(domains)
    chooser.add_named(domains)
    chooser.add_the_rest(domains)
    if not job.step.epsilon:
        pool_crowded(chooser.choice, tables, job.design)
    return chooser.choice


def quick_figures(n_units: int) -> int:
    """Return how many figures take little time in a file of this size."""
    return int(np.clip(np.sqrt(_QUICK_WORK / max(n_units, 1)), *_QUICK_FIGURES))


def draw_probes(job: Job, choice: SteeredFigures) -> list[Feature]:
    """Return means in subgroups, drawn at random from the main table's variables: the kind that analysts add."""
    table = items_of(job.tables[:1], job.household)[0]
    means = [each for each in choice.features[choice.n_fixed :] if each.table == 0 and each.domain is None]
    means = [each for each in means if each.item.column.name and not each.is_coarse]
    probes: list[Feature] = []
    count = int(np.clip(min(len(choice.features) // 4, quick_figures(len(table.data)) // 8), *N_PROBES))
    for outcome, other in job.rng.integers(len(means), size=(count, 2)) if means else ():
        item = means[other].item
        domain = Item(item.column, "up to", means[other].centre) if item.test == "value" else item
        probes += table.scores_in(domain)([means[outcome].item])
    return [probe for probe in probes if not probe.is_coarse]


def draw_differences(job: Job, choice: SteeredFigures, count: int) -> list[Feature]:
    """Return up to `count` differences between a random subgroup's mean and everyone's, which the core cannot give."""
    whole = {each.item: each for each in choice.features if each.table == 0 and each.domain is None}
    return [probe.less(whole[probe.item]) for probe in draw_probes(job, choice) if probe.cases >= 5 * EXACT_CASES][
        :count
    ]


class _Chooser:
    """Fills a `SteeredFigures` with up to `most` figures, or up to `quick` with those that matter least."""

    def __init__(self, tables: list[Items], guide: Guide, n_units: int, room: int | None) -> None:
        fixed = [table.constant() for table in tables] + [each for table in tables for each in table.controls()]
        if len(fixed) > MOST_FIGURES:
            raise UsageError(
                f"The weighting has {len(fixed):,} control totals, and at most {MOST_FIGURES:,} can be held.",
                "Calibrate on fewer and coarser cells.",
            )
        self.tables, self.guide = tables, guide
        self.choice = SteeredFigures(fixed, len(tables), len(fixed), room=room or guide.safe, safe=guide.safe)
        self.most = len(fixed) + int(np.clip(n_units // RECORDS_PER_FIGURE, 2 * len(tables), MOST_FIGURES))
        self.quick = len(fixed) + quick_figures(n_units)
        self._is_large = n_units > _LARGE_FILE
        self._steered: list[tuple[Items, str]] = []
        self._codes: list[int] = []
        self._inside: dict[str, list[int]] = {}

    def add_analyses(self) -> None:
        for text, features in self.tables[0].analyses():
            places, _, fits = self.choice.add([(text, features)], self.most)
            (self.choice.analyses if fits else self.choice.left_out).append(text)
            self._into_core(places, share=1 / 2)

    def add_variables(self, first: list[tuple[Items, str]], others: list[tuple[Items, str]]) -> None:
        """Add the means and proportions of the whole sample, and who has a value."""
        choice = self.choice
        for wanted in (first, others):
            groups = [(name, table.scores(table.of_mean(name))) for table, name in wanted]
            places, names, _ = choice.add(groups, self.most)
            choice.left_out += dict.fromkeys(name for name, each in groups if is_steerable(each) and name not in names)
            self._into_core(places, or_pooled=True)
            choice.variables += [name for name in names if name not in choice.variables]
        choice.n_means = len(choice.features)
        self._steered = [(table, name) for table, name in first + others if name in choice.variables]
        by_table = {table: [name for owner, name in self._steered if owner is table] for table in self.tables}
        gaps = (("", table.scores([item])) for table, names in by_table.items() for item in table.patterns(names))
        self._into_core(choice.add(gaps, self._limit(1, self.quick))[0])
        codes = (("", table.scores(table.codes(name))) for table, name in self._steered)
        self._codes = choice.add(codes, self._limit(1 / 2, self.quick))[0]

    def add_following(self, named: list[str]) -> None:
        """Add the columns that follow the design, which no noise can imitate, and the differences between levels."""
        choice = self.choice
        limit = self._limit(3 / 4 if set(named) - set(self.guide.following) else 1, 2 * self.quick)
        latest = min(len(choice.features) + 3 * self.quick, choice.n_fixed + MOST_FIGURES)
        columns = {name: DomainFigures(name, self._steered, self.tables) for name in self.guide.following}
        choice.compared = list(columns)
        for part in PARTS:
            for name, figures in columns.items():
                is_slow = self._is_large and part == "codes" and name not in named
                self._add_domain(name, figures, part, min(limit, self.quick) if is_slow else limit)
            choice.compared = [name for name in choice.compared if name not in choice.cut_short]
            # Two levels and the whole sample all but fix the difference, which is close enough for the many codes.
            for name in [name for name in choice.compared if part == "means" or columns[name].n_levels > 2]:
                is_free = self.guide.following[name]  # Strata are independent, so a difference tells nothing new.
                places, _, all_fit = choice.add(columns[name].differences(part), latest if is_free else limit)
                if not all_fit:
                    choice.compared.remove(name)
                if is_free:
                    limit, self.most = limit + len(places), min(self.most + len(places), choice.n_fixed + MOST_FIGURES)
        shares = ((place, choice.features[place]) for name in columns for place in self._inside[name])
        choice.following = [place for place, each in shares if not (each.table or each.domain or each.is_coarse)]

    def add_named(self, domains: list[str]) -> None:
        """Add the named domains, and then the differences between their levels as far as that is quick."""
        others = {name: DomainFigures(name, self._steered, self.tables) for name in domains if name not in self._inside}
        compared = list(others)
        for part in PARTS:  # Differences of means matter more than the proportions of every code.
            for name, figures in others.items():
                self._add_domain(name, figures, part, self.most)
            for name in list(compared):
                limit = self._limit(1 / 2, self.quick - (0 if part == "means" else len(self.choice.features)))
                if name in self.choice.cut_short or not self.choice.add(others[name].differences(part), limit)[2]:
                    compared.remove(name)
        self.choice.compared += compared
        for name in domains:
            self._into_core(self._inside[name])
        self._into_core(self._codes)

    def add_the_rest(self, domains: list[str]) -> None:
        """Add the most clustered domains, and shares up to some quantiles."""
        choice, limit = self.choice, min(self.most, self.quick)
        for name in self.guide.clustered:
            if name not in domains and len(choice.features) < limit:
                figures = DomainFigures(name, self._steered, self.tables)
                for part in PARTS:
                    self._add_domain(name, figures, part, limit)
        choice.add((("", table.scores(table.cuts(name))) for table, name in self._steered), limit)
        needed = {*domains, *self.guide.following}
        choice.domains = {name: held for name, held in choice.domains.items() if held or name in needed}
        choice.cut_short = [name for name in dict.fromkeys(choice.cut_short) if name in needed]

    def _add_domain(self, name: str, figures: DomainFigures, part: Part, limit: int) -> None:
        """Add one part of a domain's figures. A numeric code counts as steered only once its proportions are too."""
        choice = self.choice
        if part == "means":
            self._inside[name], choice.domains[name], all_fit = choice.add(
                chain(figures.shares(), figures.estimates(part)), limit
            )
        else:
            limit = 0 if name in choice.cut_short else min(limit, 2 * self.quick)
            _, done, all_fit = choice.add(figures.estimates(part), limit)
            short = set() if all_fit else {each for table, each in self._steered if table.codes(each)} - {*done}
            choice.domains[name] = [each for each in choice.domains[name] if each not in short]
        choice.cut_short += [name] * (not all_fit)

    def _limit(self, share: float, most_added: int) -> int:
        """Return the number of figures at which a group has taken this share of what is left, or `most_added`."""
        taken = len(self.choice.features)
        return taken + min(int(share * max(0, self.most - taken)), most_added)

    def _into_core(self, places: list[int], *, share: float = 1, or_pooled: bool = False) -> None:
        """Put features into the core if they all fit in this `share` of its room."""
        choice = self.choice
        places = fit_for_core(choice.features, places, min(choice.room, self.guide.df))
        spare = int(share * choice.room) - len(choice.core) - choice.n_components
        if len(places) <= spare:
            choice.core += places
        elif or_pooled:
            choice.pooled += places
            choice.n_components += spare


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
