"""The steps of protection, each from one state of the data to the next."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross
from sdcaudit.columns import cell_codes, find_column, find_columns, full_weight, identifier_codes
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.files.labels import Labels
from sdcaudit.protection.following import blank_along, hide_detail, shared_by_households
from sdcaudit.protection.latent.filling import Filled, fill_keys
from sdcaudit.protection.links import Link, find_links
from sdcaudit.protection.microaggregation import linkage_rate, microaggregate
from sdcaudit.protection.pram import pram_donors
from sdcaudit.protection.recoding import blank, coarsen, replace_numbers
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.suppression.search import suppress
from sdcaudit.protection.suppression.targets import Target
from sdcaudit.results import Progress
from sdcaudit.risk.inputs import Keys, number_column, variable_codes
from sdcaudit.risk.settings import RiskSettings

MOST_PRAM_LEVELS = 1_000


@dataclass(frozen=True)
class Context:
    """What protection needs to know of the release around it.

    `visible` names the columns that may be another form of a protected one, and is by default all. Those in
    `as_they_are` count as keys if they are, but never change. `reweigh(coarse, protected, links)` returns the full
    weight that follows from the protected values.
    """

    labels: Labels = field(default_factory=dict)
    visible: Sequence[str] | None = None
    as_they_are: Collection[str] = ()
    withheld: Collection[str] = ()
    reweigh: Callable[[pd.DataFrame, pd.DataFrame, Sequence[Link]], FloatArray] | None = None


@dataclass(eq=False, repr=False)
class Steps:
    """One file's protection. The steps leave `notes`, and microaggregation its `linkage` before and after."""

    data: pd.DataFrame
    weight_name: str
    risk: RiskSettings | None
    rules: Protection
    context: Context
    rng: np.random.Generator
    progress: Progress
    notes: list[str] = field(default_factory=list)
    linkage: tuple[float, float] | None = None

    def named(self, names: Sequence[str]) -> list[str]:
        return find_columns(self.data.columns, names)

    @property
    def missing_codes(self) -> Sequence[str]:
        return self.risk.missing_codes if self.risk else ()

    @property
    def target(self) -> Target:
        return Target(self.rules.target_k, self.rules.max_risk)

    @cached_property
    def weight(self) -> FloatArray:
        return full_weight(self.data, self.weight_name)

    @cached_property
    def household(self) -> IntArray | None:
        return identifier_codes(self.data, self.risk.household)[0] if self.risk and self.risk.household else None

    @cached_property
    def links(self) -> list[Link]:
        """Every other form of a key or of a column that a rule changes."""
        protected = self.named([*(self.risk.keys if self.risk else ()), *self.rules.columns])
        spared = self.named([self.weight_name, *([self.risk.household] if self.risk and self.risk.household else [])])
        visible = self.data.columns if self.context.visible is None else self.context.visible
        return find_links(self.data, protected, [name for name in visible if name not in spared], self.missing_codes)

    def followers(self, keys: Collection[str], *, but: Collection[str] = ()) -> list[Link]:
        """Return the links of these columns that may be changed with them."""
        fixed = {*self.context.as_they_are, *but}
        return [link for link in self.links if link.key in keys and link.column not in fixed]

    def coarsened(self) -> pd.DataFrame:
        """Recode, round and microaggregate, and hide the detail that other columns would add again."""
        coarse = coarsen(self.data, self.rules, self.missing_codes, self.context.labels)
        if self.rules.microaggregate:
            self._microaggregate(coarse)
        changed = self.named([*self.rules.coarsened, *self.rules.microaggregate])
        own_say = self.named([*(self.risk.keys if self.risk else ()), *self.rules.columns])
        return hide_detail(self.data, coarse, self.followers(changed, but=own_say), self.missing_codes)

    def randomised(self, coarse: pd.DataFrame) -> pd.DataFrame:
        """Apply PRAM. A record that gets another's value gets that one's linked columns too."""
        result, done = coarse.copy(deep=False), set()
        for name in self.named(self.rules.pram):
            codes, levels = variable_codes(result, name, self.missing_codes)
            if len(levels) > MOST_PRAM_LEVELS:
                raise DataError(
                    f"Column {name} has {len(levels):,} different values, too many for PRAM.",
                    "Recode it first, or name it under microaggregate if it is an amount.",
                )
            if name in done:  # It has followed a column that it is a form of.
                continue
            stratum = cell_codes(result, self.rules.perturb_within)
            unit = self.household if shared_by_households(cross(codes, stratum), self.household) else None
            is_invariant = self.rules.pram_method == "invariant"
            donor = pram_donors(
                codes, self.weight, stratum, self.rules.pram_stay, self.rng, invariant=is_invariant, unit=unit
            )
            followers = self.followers([name], but=self.named(self.rules.perturb_within))
            for column in (name, *(link.column for link in followers)):
                result[column] = result[column].take(donor).set_axis(result.index)
            done |= {link.column for link in followers if link.kind != "coarser"}
        return result

    def blanks(self, keys: Keys, true: IntArray, weight: FloatArray, fk: IntArray | None) -> BoolArray:
        """Choose the key values to suppress. What a household shares is blanked for all its members."""
        codes, target = keys.codes, self.target
        search = partial(
            suppress, cost=self.costs(keys), wildcard=keys.wildcard, strict=self.rules.strict, progress=self.progress
        )
        shared = [key for key, row in enumerate(codes) if shared_by_households(row, self.household, but=0.3)]
        if self.risk and self.risk.household and self.named([self.risk.household])[0] in self.context.withheld:
            shared = []
        forms = [
            (keys.names.index(link.key), keys.names.index(link.column))
            for link in self.followers(keys.names, but=self.named([*(self.risk.keys if self.risk else ())]))
            if link.column in keys.names
        ]
        while True:
            found = search(codes, weight, target, true=true, fk=fk)
            codes, target, fk = found.copy(), Target(target.k), None
            for key in shared:
                assert self.household is not None
                codes[key, np.bincount(self.household, codes[key] != keys.codes[key])[self.household] > 0] = 0
            for key, form in forms:
                codes[form, codes[key] != keys.codes[key]] = 0
            # More blanks cost no record a match, unless they are a category.
            if keys.wildcard or (codes == found).all():
                return np.asarray(codes != keys.codes)

    def suppressed(self, data: pd.DataFrame, keys: Keys, blanked: BoolArray) -> pd.DataFrame:
        """Blank the marked values, and their linked columns with them."""
        where = {name: row for name, row in zip(keys.names, blanked, strict=True) if row.any()}
        return blank_along(data, where, self.followers(where, but=keys.names))

    def filled(self, protected: pd.DataFrame, randomised: pd.DataFrame, settings: RiskSettings) -> Filled | None:
        """Fill the blank keys from the released values alone."""
        rules = self.rules
        if rules.impute is None:
            return None
        if unseen := [name for name in self.named(rules.informing) if name in self.context.withheld]:
            raise UsageError(
                f"The draws cannot depend on {listing(unseen)}: it is not released, and they would tell of it.",
                "Leave it out of impute_using and of the impossible combinations.",
            )
        return fill_keys(
            protected,
            randomised,
            settings,
            which=rules.impute,
            draws=rules.impute_draws,
            impossible=rules.impossible,
            using=rules.impute_using,
            rng=self.rng,
            progress=self.progress,
        )

    def costs(self, keys: Keys) -> FloatArray:
        """Return the cost of blanking one value of each key. It doubles with each step up the order of importance."""

        def position(name: str) -> int:
            try:
                return keys.names.index(find_column(keys.names, name))
            except DataError:
                remedy = f"Only keys are suppressed; choose from {listing(keys.names, most=12)}."
                raise UsageError(f"{name} is named under importance or keep, but is not a key.", remedy) from None

        cost = np.ones(len(keys.names))
        for step, name in enumerate(reversed(self.rules.importance), start=1):
            cost[position(name)] = 2.0**step
        named = self.named(self.risk.keys if self.risk else ())
        fixed = [name for name in keys.names if name in self.context.as_they_are and name not in named]
        cost[[position(name) for name in (*self.rules.keep, *fixed)]] = np.inf
        return cost

    def _microaggregate(self, coarse: pd.DataFrame) -> None:
        names, size = self.named(self.rules.microaggregate), self.rules.group_size
        values = np.column_stack([number_column(coarse, name, self.missing_codes) for name in names])
        means = microaggregate(values, self.weight, cell_codes(coarse, self.rules.perturb_within), size, self.progress)
        lost = np.isnan(means) & ~np.isnan(values)
        if lost.any() and np.isnan(means).all():
            raise DataError(
                f"No {size} records of one cell have values of {listing(names)}, so no group can be formed.",
                "Lower group_size, or name fewer columns under perturb_within.",
            )
        for name, new, gone in zip(names, means.T, lost.T, strict=True):
            coarse[name] = blank(replace_numbers(coarse[name], ~np.isnan(new), new), gone)
        if lost.any():
            self.notes.append(
                f"Microaggregation blanked {counted(int(lost.sum()), 'value')}, in records that have fewer than "
                f"{size - 1} others with the same missing values and the same cell to form a group with."
            )
        self.linkage = linkage_rate(values, values, self.rng), linkage_rate(values, means, self.rng)
