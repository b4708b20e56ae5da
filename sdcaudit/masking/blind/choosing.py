"""Which figures to steer, in order of importance, as far as the file can carry them.

Each chosen figure gets its variance, which tells an outsider one number about the design. The core also gets its
covariances, which tell a number for each degree of freedom, and so the core is kept small.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from sdcaudit.errors import UsageError
from sdcaudit.masking.blind.choice import SteeredFigures, fit_for_core, is_steerable
from sdcaudit.masking.blind.crowding import pool_crowded
from sdcaudit.masking.blind.domains import PARTS, DomainFigures, Part
from sdcaudit.masking.blind.features import FEWEST_CASES, Feature, slope_scores
from sdcaudit.masking.blind.guide import Guide, read_guide
from sdcaudit.masking.blind.items import Items, items_of
from sdcaudit.masking.blind.named import Variable, named_columns
from sdcaudit.masking.job import Job

MOST_FIGURES = 5_000
RECORDS_PER_FIGURE = 3
_PRIVATE_CORE = 120
_FEW_FIGURES, _FEW_LEVELS = 100, 4
_MOST_EXACT_DIFFERENCES, _FLOORS_PER_FIGURE = 1_500, 20
# Time grows with records × figures². Figures that nobody asked for are added while that stays small.
_QUICK_WORK, _QUICK_FIGURES = 6e10, (256, 3_000)
# A record lies in one level of a column, so the means in its levels take time in proportion to their number alone.
_BOUNDED_WORK = 2e9


def choose_features(job: Job, n_units: int) -> SteeredFigures:
    """Choose for a file of `n_units` records or households with a weight."""
    tables = items_of(job.tables, job.household)
    first, variables, domains, hidden = named_columns(job, tables)
    if job.step.epsilon:  # A private core tells nothing, so only the number of replicates limits it.
        chooser = _Chooser(tables, Guide(min(_PRIVATE_CORE, n_units // 20)), n_units, None)
    else:
        chooser = _Chooser(tables, read_guide(job, tables, n_units), n_units, job.step.features)
    chooser.add_analyses()
    chooser.add_variables(first, variables)
    chooser.add_following(domains)
    chooser.add_named(domains)
    if not job.step.epsilon:
        chooser.add_totals_and_slopes("means")
    chooser.add_the_rest(domains)
    if not job.step.epsilon:
        chooser.add_totals_and_slopes("codes")
        pool_crowded(chooser.choice, job.design)
    chooser.choice.hidden = hidden
    return chooser.choice


def quick_figures(n_units: int) -> int:
    """Return how many figures take little time in a file of this size."""
    return int(np.clip(np.sqrt(_QUICK_WORK / max(n_units, 1)), *_QUICK_FIGURES))


class _Chooser:
    """Fills a `SteeredFigures` with up to `most` features, or up to `quick` with those that matter least.

    What tells an outsider more or less than one variance moves `most` down or up.
    """

    def __init__(self, tables: list[Items], guide: Guide, n_units: int, room: int | None) -> None:
        fixed = [table.constant() for table in tables] + [each for table in tables for each in table.controls()]
        if len(fixed) > MOST_FIGURES:
            raise UsageError(
                f"The weighting has {len(fixed):,} control totals, and at most {MOST_FIGURES:,} can be held.",
                "Calibrate on fewer and coarser cells.",
            )
        self.tables, self.guide = tables, guide
        self.choice = SteeredFigures(tables, fixed, len(fixed), room or guide.safe, guide.safe)
        self.most = len(fixed) + int(np.clip(n_units // RECORDS_PER_FIGURE, 2 * len(tables), MOST_FIGURES))
        self.quick = len(fixed) + quick_figures(n_units)
        self._most_bounded = int(np.clip(_BOUNDED_WORK / n_units, 2 * self.quick, MOST_FIGURES))
        self._steered: list[Variable] = []
        self._outcomes: list[Variable] = []
        self._codes: list[int] = []
        self._inside: dict[str, list[int]] = {}

    def add_analyses(self) -> None:
        for text, features in self.tables[0].analyses():
            places, _, fits = self.choice.add([(text, features)], self.most)
            (self.choice.analyses if fits else self.choice.left_out).append(text)
            self._into_core(places, share=1 / 2)

    def add_variables(self, first: list[Variable], others: list[Variable]) -> None:
        """Add the means and proportions of the whole sample, and who has a value."""
        choice = self.choice
        for wanted in (first, others):
            groups = [
                (name, table.scores(table.of_mean(name) + (table.codes(name) if wanted is first else [])))
                for table, name in wanted
            ]
            places, names, _ = choice.add(groups, self.most)
            choice.left_out += dict.fromkeys(name for name, each in groups if is_steerable(each) and name not in names)
            self._into_core(places, or_pooled=True)
            choice.variables += [name for name in names if name not in choice.variables]
        choice.n_means = len(choice.features)
        self._steered = [(table, name) for table, name in first + others if name in choice.variables]
        by_table = {table: [name for owner, name in self._steered if owner is table] for table in self.tables}
        gaps = (("", table.scores([item])) for table, names in by_table.items() for item in table.patterns(names))
        self._into_core(choice.add(gaps, self._limit(1, self.quick))[0])
        codes = (("", table.scores(table.codes(name))) for table, name in self._steered if (table, name) not in first)
        self._codes = choice.add(codes, self._limit(1 / 2, self.quick))[0]

    def add_following(self, named: list[str]) -> None:
        """Add the columns that follow the design, which no noise can imitate, and the differences between levels.

        What the file cannot carry exactly is bounded from below, which tells less.
        """
        choice, start = self.choice, len(self.choice.features)
        share = 3 / 4 if set(named) - set(self.guide.following) else 1
        room = self._limit(share, MOST_FIGURES) - start
        limit = start + min(self._most_bounded, int(share * (choice.n_fixed + MOST_FIGURES - start)))
        # The shares of many levels inside another domain would be the same table from its other side, and the two
        # roundings of it would conflict.
        many = {name for name, column in self.guide.following.items() if column.n_levels > _FEW_LEVELS}
        self._outcomes = [(table, name) for table, name in self._steered if name not in many]
        columns = {
            name: DomainFigures(name, self._outcomes, self.tables, FEWEST_CASES) for name in self.guide.following
        }
        found = [(name, self._add_domain(name, columns[name], part, limit)) for part in PARTS for name in columns]
        choice.compared = [name for name in columns if name not in choice.cut_short]
        choice.bounded = [place for _, places in found for place in places if choice.features[place].domain]
        shares = ((place, choice.features[place]) for name in columns for place in self._inside[name])
        choice.following = [place for place, each in shares if not (each.table or each.domain or each.is_coarse)]

        # Strata are independent, so a difference between levels that are made of strata tells nothing new.
        added, told = len(choice.features) - start, 0.0
        for name, places in found:
            pairs, is_free = choice.pairs(places), self.guide.following[name].is_of_strata
            fits = added + told + (0 if is_free else len(pairs)) <= room
            is_exact = fits and len(choice.differences) + len(pairs) <= _MOST_EXACT_DIFFERENCES
            (choice.differences if is_exact else choice.floors).extend(pairs)
            told += 0 if is_free else len(pairs) / (1 if is_exact else _FLOORS_PER_FIGURE)
        choice.allowance = min(1, max(room - told, room / 2) / max(len(choice.bounded), 1))
        self.most = min(self.most + added - int(min(added + told, room)), choice.n_fixed + MOST_FIGURES)

    def add_named(self, domains: list[str]) -> None:
        """Add the named domains, and then the differences between their levels as far as that is quick."""
        choice = self.choice
        others = {
            name: DomainFigures(name, self._outcomes, self.tables) for name in domains if name not in self._inside
        }
        compared = list(others)
        for part in PARTS:  # Differences of means matter more than the proportions of every code.
            limit = self.most if part == "means" else min(self.most, 2 * self.quick)
            found = {name: self._add_domain(name, figures, part, limit) for name, figures in others.items()}
            for name in list(compared):
                # The table with a column that follows the design is already steered from that column's side.
                own = (j for j in found[name] if choice.features[j].item.column.name not in self.guide.following)
                taken, pairs = len(choice.features), choice.pairs(own)
                room = self._limit(1 / 2, max(0, self.quick - (0 if part == "means" else taken))) - taken
                kept = [] if name in choice.cut_short else pairs[:room]
                choice.differences += kept
                self.most -= len(kept)
                if name in choice.cut_short or len(kept) < len(pairs):
                    compared.remove(name)
        choice.compared += compared
        for name in domains:
            self._into_core(self._inside[name])
        self._into_core(self._codes)

    def add_the_rest(self, domains: list[str]) -> None:
        """Add the most clustered domains, and shares up to some quantiles."""
        choice, limit = self.choice, min(self.most, self.quick)
        added: dict[str, DomainFigures] = {}
        for name in self.guide.clustered:  # Every domain's means come before the proportions of any codes.
            if name not in domains and len(choice.features) < limit:
                added[name] = DomainFigures(name, self._outcomes, self.tables)
                self._add_domain(name, added[name], "means", limit)
        for name, figures in added.items():
            self._add_domain(name, figures, "codes", limit)
        choice.add((("", table.scores(table.cuts(name))) for table, name in self._steered), limit)
        needed = {*domains, *self.guide.following}
        choice.domains = {name: held for name, held in choice.domains.items() if held or name in needed}
        choice.cut_short = [name for name in dict.fromkeys(choice.cut_short) if name in needed]

    def add_totals_and_slopes(self, part: Part) -> None:
        """Add the totals that do not follow from the core, and the slopes on the most clustered amounts."""
        choice, in_core = self.choice, set(self.choice.core)
        places = range(choice.n_fixed, choice.n_means) if part == "means" else self._codes
        means = {place: each for place in places if (each := choice.features[place]).item.column.name}
        means = {place: each for place, each in means.items() if not each.is_coarse}
        totals = (mean.total() for place, mean in means.items() if place not in in_core)
        for found in (totals, self._slopes(list(means.values()))):
            limit = self._limit(1 / 2, max(self.quick // 12, _FEW_FIGURES))
            choice.add((("", [each]) for each in found), limit if part == "means" else min(limit, self.quick))

    def _slopes(self, means: list[Feature]) -> Iterator[Feature]:
        for name in self.guide.amounts:
            for table in (each for each in self.tables if each.table.row is None and each.is_released(name)):
                on = table.of_mean(name)[0]
                outcomes = (each for each in means if each.table == table.number and each.item != on)
                yield from slope_scores(outcomes, on, table.table.weight)

    def _add_domain(self, name: str, figures: DomainFigures, part: Part, limit: int) -> list[int]:
        """Add one part of a domain's figures. A numeric code counts as steered only once its proportions are too."""
        choice = self.choice
        if part == "means":
            places, choice.domains[name], all_fit = choice.add(chain(figures.shares(), figures.estimates(part)), limit)
            self._inside[name] = places
        else:
            places, done, all_fit = choice.add(figures.estimates(part), 0 if name in choice.cut_short else limit)
            short = set() if all_fit else {each for table, each in self._steered if table.codes(each)} - {*done}
            choice.domains[name] = [each for each in choice.domains[name] if each not in short]
        choice.cut_short += [name] * (not all_fit)
        return places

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
