"""Which figures to steer, in order of importance, as far as the file can carry them.

Each chosen figure gets its variance, which tells an outsider one number about the design. The core also gets its
covariances, which tell a number for each degree of freedom, and so the core is kept small. The groups are numbered as
in docs/methods/blind.md.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, zip_longest

import numpy as np

from sdcaudit.arrays import first_rows
from sdcaudit.columns import find_columns
from sdcaudit.errors import UsageError
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.features.maker import FeatureMaker, feature_makers
from sdcaudit.masking.blind.features.matrix import FactorUnits
from sdcaudit.masking.blind.features.scores import EXACT_CASES, FEWEST_CASES, Feature, slope_scores
from sdcaudit.masking.blind.figures.clustered_columns import ClusteredColumns, find_clustered_columns
from sdcaudit.masking.blind.figures.domains import KINDS, DomainFigures, Kind, TableColumn
from sdcaudit.masking.blind.figures.held_back import allowed_in_core, pool_crowded, safe_core, shows_strata
from sdcaudit.masking.blind.figures.steered import SteeredFigures
from sdcaudit.masking.blind.settings import FEWEST_FEATURES, MOST_FEATURES, RECORDS_PER_FEATURE
from sdcaudit.masking.job import Job
from sdcaudit.replication.weighting.margins import term_columns

MOST_FIGURES = 5_000
RECORDS_PER_FIGURE = 3
LEAST_RECORDS_PER_FEATURE = 20
_PRIVATE_CORE = 120
"""A private core tells nothing, so only the number of replicates that it takes limits it."""
_MOST_EXACT_DIFFERENCES = 1_500
_FLOORS_PER_FIGURE = 20
"""A floor seldom tells more than the variances of its two means, so this many count as one figure."""
_FEW_FIGURES, _FEW_LEVELS = 100, 4
_QUICK_WORK, _QUICK_FIGURES = 6e10, (256, 3_000)
"""Time grows with records × figures². Figures that nobody asked for are added while that stays small."""
_BOUNDED_WORK = 2e9
"""A record lies in one level of a column, so the means in its levels take time by records × figures."""


def choose_figures(job: Job, units: FactorUnits) -> SteeredFigures:
    """Choose the figures, and the core among them. Under a privacy budget, the design has no say."""
    tables, n_units = feature_makers(job.tables, job.household), units.n_weighted
    header = list(dict.fromkeys(str(name) for table in tables for name in table.data.columns))
    first, named, domains = (find_columns(header, each) for each in (job.first, job.step.variables, job.step.domains))
    first = list(dict.fromkeys(_second_phase_columns(tables[0]) + first))
    withheld = [name for name in dict.fromkeys(named + domains) if not any(table.is_released(name) for table in tables)]
    domains = [name for name in domains if name not in withheld]
    others = ([name for name in named or maker.table.variables if name not in first] for maker in tables)

    is_private, most_core = bool(job.step.epsilon), n_units // LEAST_RECORDS_PER_FEATURE
    if is_private:
        chooser = _Chooser(tables, n_units, ClusteredColumns(), min(_PRIVATE_CORE, most_core))
    else:
        weighted, strata_known = first_rows(units.of_record)[units.mass > 0], shows_strata(job.design, job.tables[0])
        usual = int(np.clip(n_units // RECORDS_PER_FEATURE, FEWEST_FEATURES, MOST_FEATURES))
        safe = min(usual, most_core, safe_core(job.design, weighted, strata_known=strata_known))
        clustered = find_clustered_columns(job.design, tables)
        chooser = _Chooser(tables, n_units, clustered, safe, job.step.features, nominal_df(job.design))
    chooser.add_analyses()
    chooser.add_variables(_in_turn(tables, [first] * len(tables)), _in_turn(tables, others))
    chooser.add_following_columns(domains)
    chooser.add_named_domains(domains)
    if not is_private:
        chooser.add_totals_and_slopes("means")
    chooser.add_clustered_domains_and_quantiles(domains)
    if not is_private:
        chooser.add_totals_and_slopes("codes")
        pool_crowded(chooser.figures, job.design, units)
    chooser.figures.withheld = withheld
    return chooser.figures


def quick_figures(n_units: int) -> int:
    """Return how many figures take little time in a file of this size."""
    return int(np.clip(np.sqrt(_QUICK_WORK / max(n_units, 1)), *_QUICK_FIGURES))


def _second_phase_columns(main: FeatureMaker) -> list[str]:
    """Return what a second phase was drawn by. The first phase knows it, so no noise could imitate its variance."""
    if not main.table.weighting:
        return []
    data, weighting = main.table.weighting
    regressors = (name for term in weighting.phase2_greg for name in term_columns(term))
    names = find_columns(data.columns, [*weighting.phase2_strata, *regressors])
    return [name for name in names if name in main.table.variables]


def _in_turn(tables: list[FeatureMaker], lists: Iterable[list[str]]) -> list[TableColumn]:
    """Merge the tables' lists of columns, taking a released one from each in turn."""
    released = (
        [(table, name) for name in names if table.is_released(name)] for table, names in zip(tables, lists, strict=True)
    )
    return [column for column in chain.from_iterable(zip_longest(*released)) if column]


def _variables_of(features: Iterable[Feature]) -> list[str]:
    """Return the variables that these features steer. A rare feature does not count."""
    return list(dict.fromkeys(each.variable for each in features if each.variable and not each.is_rare))


class _Chooser:
    """Fills `figures`, a group at a time, starting with group 1: the totals of the weights and the control totals.

    The file can carry `most` features. Whatever tells an outsider more or less than one variance moves that limit
    down or up. The groups that matter least stop at `quick` features.
    """

    def __init__(
        self,
        tables: list[FeatureMaker],
        n_units: int,
        clustered: ClusteredColumns,
        safe_core: int,
        asked_core: int | None = None,
        df: int = 0,
    ) -> None:
        fixed = [table.weight_total() for table in tables] + [each for table in tables for each in table.controls()]
        if len(fixed) > MOST_FIGURES:
            raise UsageError(
                f"The weighting has {len(fixed):,} control totals, and at most {MOST_FIGURES:,} can be held.",
                "Calibrate on fewer and coarser cells.",
            )
        self.tables, self.clustered, self.following = tables, clustered, clustered.following
        self.figures = SteeredFigures(tables, fixed, len(fixed), safe_core)
        self.most = len(fixed) + int(np.clip(n_units // RECORDS_PER_FIGURE, 2 * len(tables), MOST_FIGURES))
        self.quick = len(fixed) + quick_figures(n_units)
        self.most_bounded = int(np.clip(_BOUNDED_WORK / n_units, 2 * self.quick, MOST_FIGURES))
        self.most_core = asked_core or safe_core
        self.rank = min(self.most_core, df)
        self.variables: list[TableColumn] = []
        self.code_places: list[int] = []
        self.domain_places: dict[str, list[int]] = {}
        """For each domain column, the places of its shares and means."""

    def add_analyses(self) -> None:
        """Add group 2: the agency's own tables, tests and models."""
        for text, features in self.tables[0].analyses():
            places, fits = self.figures.add([features], self.most)
            (self.figures.analyses if fits else self.figures.left_out).append(text)
            self._into_core(places, share=1 / 2)

    def add_variables(self, first: list[TableColumn], others: list[TableColumn]) -> None:
        """Add groups 3 to 5: the whole sample's means, who has a value, and the proportions of numeric codes."""
        figures = self.figures
        for columns, with_codes in ((first, True), (others, False)):
            groups = [
                table.scores(table.mean_items(name) + (table.code_items(name) if with_codes else []))
                for table, name in columns
            ]
            places = figures.add(groups, self.most)[0]
            names = _variables_of(figures.features[place] for place in places)
            figures.variables += [name for name in names if name not in figures.variables]
            figures.left_out += [name for name in _variables_of(chain(*groups)) if name not in names]
            self._into_core(places, or_components=True)
        figures.n_means = len(figures.features)
        self.variables = [(table, name) for table, name in first + others if name in figures.variables]
        by_table = {table: [name for owner, name in self.variables if owner is table] for table in self.tables}
        gaps = (table.scores([item]) for table, names in by_table.items() for item in table.presence_items(names))
        self._into_core(figures.add(gaps, self._limit(1, self.quick))[0])
        codes = (table.scores(table.code_items(name)) for table, name in self.variables if (table, name) not in first)
        self.code_places = figures.add(codes, self._limit(1 / 2, self.quick))[0]

    def add_following_columns(self, named: list[str]) -> None:
        """Add group 6: the means in the levels of columns that follow the design, and their differences.

        No noise can imitate these, so they may go beyond `most`. What the file cannot carry exactly is then bounded
        from below, which tells less.
        """
        figures, start = self.figures, len(self.figures.features)
        share = 3 / 4 if set(named) - set(self.following) else 1
        room = self._limit(share, MOST_FIGURES) - start
        limit = start + min(self.most_bounded, int(share * (figures.n_fixed + MOST_FIGURES - start)))
        domains = [self._domain(name, FEWEST_CASES) for name in self.following]
        found = [(domain.name, self._add_domain(domain, kind, limit)) for kind in KINDS for domain in domains]
        figures.compared = [name for name in self.following if name not in figures.cut_short]
        figures.bounded = [place for _, places in found for place in places if figures.features[place].domain]
        inside = ((place, figures.features[place]) for name in self.following for place in self.domain_places[name])
        figures.level_shares = [place for place, each in inside if not (each.table or each.domain or each.is_coarse)]

        added, of_differences = len(figures.features) - start, 0.0
        for name, places in found:
            # Strata are independent, so a difference between levels that are made of strata tells nothing new.
            pairs = figures.pairs(places)
            cost = 0 if self.following[name].is_of_strata else len(pairs)
            if added + of_differences + cost <= room and len(figures.differences + pairs) <= _MOST_EXACT_DIFFERENCES:
                figures.differences += pairs
                of_differences += cost
            else:
                figures.floors += pairs
                of_differences += cost / _FLOORS_PER_FIGURE
        figures.exact_share = min(1, max(room - of_differences, room / 2) / max(len(figures.bounded), 1))
        self.most = min(self.most + added - int(min(added + of_differences, room)), figures.n_fixed + MOST_FIGURES)

    def add_named_domains(self, named: list[str]) -> None:
        """Add group 7: the means in the named domains, and the differences between levels as far as that is quick."""
        figures = self.figures
        domains = [self._domain(name) for name in named if name not in self.following]
        compared = [domain.name for domain in domains]
        for kind in KINDS:  # Differences of means matter more than the proportions of every code.
            limit = self.most if kind == "means" else min(self.most, 2 * self.quick)
            found = {domain.name: self._add_domain(domain, kind, limit) for domain in domains}
            for name in list(compared):
                if name in figures.cut_short or not self._add_differences(found[name], kind):
                    compared.remove(name)
        figures.compared += compared
        for name in named:
            self._into_core(self.domain_places[name])
        self._into_core(self.code_places)

    def _add_differences(self, places: list[int], kind: Kind) -> bool:
        """Add the differences between the levels of a named domain, and say whether all fit."""
        figures, taken = self.figures, len(self.figures.features)
        # The table with a column that follows the design is already steered from that column's side.
        pairs = figures.pairs(place for place in places if figures.features[place].variable not in self.following)
        room = self._limit(1 / 2, self.quick if kind == "means" else max(0, self.quick - taken)) - taken
        figures.differences += pairs[:room]
        self.most -= len(pairs[:room])
        return len(pairs) <= room

    def add_totals_and_slopes(self, kind: Kind) -> None:
        """Add group 8: the totals that do not follow from the core, and the slopes on the most clustered amounts."""
        figures, in_core = self.figures, set(self.figures.core)
        places = range(figures.n_fixed, figures.n_means) if kind == "means" else self.code_places
        means = {place: each for place in places if (each := figures.features[place]).variable and not each.is_coarse}
        totals = (mean.total() for place, mean in means.items() if place not in in_core)
        for features in (totals, self._slopes(list(means.values()))):
            limit = self._limit(1 / 2, max(self.quick // 12, _FEW_FIGURES))
            figures.add(([each] for each in features), limit if kind == "means" else min(limit, self.quick))

    def _slopes(self, means: list[Feature]) -> Iterator[Feature]:
        for name in self.clustered.amounts:
            for maker in (each for each in self.tables if each.table.row is None and each.is_released(name)):
                on = maker.mean_items(name)[0]
                outcomes = (each for each in means if each.table == maker.number and each.item != on)
                yield from slope_scores(outcomes, on, maker.table.weight)

    def add_clustered_domains_and_quantiles(self, named: list[str]) -> None:
        """Add group 9. Nobody asked for it, so what does not fit is not reported."""
        figures, limit, added = self.figures, min(self.most, self.quick), []
        for name in self.clustered.domains:  # Every domain's means come before the proportions of any codes.
            if name not in named and len(figures.features) < limit:
                added.append(self._domain(name))
                self._add_domain(added[-1], "means", limit)
        for domain in added:
            self._add_domain(domain, "codes", limit)
        figures.add((table.scores(table.quantile_items(name)) for table, name in self.variables), limit)
        needed = {*named, *self.following}
        figures.domains = {name: held for name, held in figures.domains.items() if held or name in needed}
        figures.cut_short = [name for name in dict.fromkeys(figures.cut_short) if name in needed]

    def _domain(self, name: str, least: int = EXACT_CASES) -> DomainFigures:
        # The shares of a following column's many levels inside another domain would be the same table from its other
        # side, and the two roundings of it would conflict.
        many = {name for name, column in self.following.items() if column.n_levels > _FEW_LEVELS}
        return DomainFigures(name, [column for column in self.variables if column[1] not in many], self.tables, least)

    def _add_domain(self, domain: DomainFigures, kind: Kind, limit: int) -> list[int]:
        """Add a domain's figures of one kind. A numeric code counts as steered only once its proportions are too."""
        figures, name = self.figures, domain.name
        if kind == "means":
            places, all_fit = figures.add(chain(domain.shares(), domain.estimates(kind)), limit)
        else:
            places, all_fit = figures.add(domain.estimates(kind), 0 if name in figures.cut_short else limit)
        done = _variables_of(each for place in places if (each := figures.features[place]).domain)
        if kind == "means":
            self.domain_places[name], figures.domains[name] = places, done
        elif not all_fit:
            lacking = {variable for table, variable in self.variables if table.code_items(variable)}.difference(done)
            figures.domains[name] = [variable for variable in figures.domains[name] if variable not in lacking]
        if not all_fit:
            figures.cut_short.append(name)
        return places

    def _limit(self, share: float, most_added: int) -> int:
        """Return the number of features at which a group has taken this share of what is left, or `most_added`."""
        taken = len(self.figures.features)
        return taken + min(int(share * max(0, self.most - taken)), most_added)

    def _into_core(self, places: list[int], *, share: float = 1, or_components: bool = False) -> None:
        """Put features into the core if they all fit in this `share` of it, or else their leading components."""
        figures = self.figures
        places = allowed_in_core(figures.features, places, self.rank)
        spare = int(share * self.most_core) - figures.core_size
        if len(places) <= spare:
            figures.core += places
        elif or_components:
            figures.reduced += places
            figures.n_components += spare
