"""The steps of protection, each from one state of the data to the next."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import find_column
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.protection.following import blank_along, hide_detail
from sdcaudit.protection.latent.filling import Filled, fill_keys
from sdcaudit.protection.perturbing.applying import AT_RANDOM, METHODS, Perturber
from sdcaudit.protection.perturbing.linkage import linkage_rate
from sdcaudit.protection.perturbing.method import PerturbationInput
from sdcaudit.protection.perturbing.microaggregation import MICROAGGREGATION
from sdcaudit.protection.perturbing.resolution import as_intervals
from sdcaudit.protection.recoding import blank, coarsen
from sdcaudit.protection.suppression.search import suppress
from sdcaudit.protection.suppression.targets import Target
from sdcaudit.protection.table import TableToProtect
from sdcaudit.risk.inputs import Keys, number_column, variable_codes
from sdcaudit.risk.respondents import shared_within
from sdcaudit.risk.settings import RiskSettings


class Steps(TableToProtect):
    """One table's protection."""

    @cached_property
    def perturber(self) -> Perturber:
        job = PerturbationInput(self.data, self.keys, self.rules, self.rng, self.progress, self.notes)
        number = self.respondents.number if self.respondents.are_copies else np.arange(len(self.data))
        followers = partial(self.followers, but=self.named([*self.rules.perturb_within, *self.rules.swap_alike]))
        return Perturber(job, self.weight, number, self.housemates, self.missing_codes, followers)

    def coarsened(self) -> pd.DataFrame:
        """Recode, round and microaggregate, and hide the detail that other columns would add again."""
        coarse = coarsen(self.data, self.rules, self.missing_codes, self.context.labels)
        if self.rules.microaggregate:
            coarse = self.perturber.apply(MICROAGGREGATION, coarse)
        changed = self.named([*self.rules.coarsened, *self.rules.microaggregate])
        return hide_detail(self.data, coarse, self.followers(changed, but=self.protected_columns), self.missing_codes)

    def randomised(self, coarse: pd.DataFrame) -> pd.DataFrame:
        """Swap, apply PRAM and add noise. A record that gets another's value gets that one's linked columns too."""
        result = coarse
        for method in (method for method in AT_RANDOM if method.columns(self.rules)):
            result = self.perturber.apply(method, result)
        if noisy := self.named(self.rules.add_noise):
            # Noise must not undo a rule's rounding or limits, nor leave the true amount in another column.
            limited = coarsen(result, self.rules.only(noisy), self.missing_codes, self.context.labels)
            forms = [link for link in self.followers(noisy, but=self.protected_columns) if link.kind != "coarser"]
            result = limited.assign(
                **{link.column: blank(result[link.column], result[link.column].notna().to_numpy()) for link in forms}
            )
        return result

    def as_matched(self, frame: pd.DataFrame, intervals: dict[str, pd.Series]) -> pd.DataFrame:
        """Put the `intervals` in the place of their keys, wherever the frame shows a value."""
        return frame.assign(**{name: blank(each, frame[name].isna().to_numpy()) for name, each in intervals.items()})

    def intervals(self, coarse: pd.DataFrame, randomised: pd.DataFrame, keys: Sequence[str]) -> dict[str, pd.Series]:
        """Return each key that was moved only a little as the intervals on which an intruder can still match it."""
        swapped, result = self.named(self.rules.rank_swap), {}
        for name in {*swapped, *(link.column for link in self.followers(swapped))}.intersection(keys):
            true, shown = (variable_codes(frame, name, self.missing_codes)[0] for frame in (coarse, randomised))
            ranks = (np.where(codes > 0, codes, np.nan) for codes in (true, shown))
            result[name] = as_intervals(coarse[name], *ranks, by_rank=True)
        for name in {*self.named(self.rules.add_noise)}.intersection(keys):
            numbers = (number_column(frame, name, self.missing_codes) for frame in (coarse, randomised))
            result[name] = as_intervals(coarse[name], *numbers, by_rank=False)
        return result

    def linkage(self, protected: pd.DataFrame) -> tuple[float, float] | None:
        """Return the share of records found by their perturbed amounts, before and after."""
        names = self.named([name for method in METHODS if method.of_amounts for name in method.columns(self.rules)])
        if not names:
            return None
        true, shown = (
            np.column_stack([number_column(frame, name, self.missing_codes) for name in names])
            for frame in (self.data, protected)
        )
        return linkage_rate(true, true, self.owner, self.rng), linkage_rate(true, shown, self.owner, self.rng)

    def blanks(self, keys: Keys, true: IntArray, weight: FloatArray, fk: IntArray | None) -> BoolArray:
        """Choose the key values to suppress, given a `weight` and an `fk` for each respondent.

        What a household shares is blanked for all its members.
        """
        rows, target = self.respondents.rows, self.target
        start = codes = keys.codes.take(rows, axis=1)
        search = partial(
            suppress, cost=self.costs(keys), wildcard=keys.wildcard, strict=self.rules.strict, progress=self.progress
        )
        household = (
            None if self.household is None or self.household_name in self.context.withheld else self.household[rows]
        )
        shared = [key for key, row in enumerate(codes) if shared_within(row, household)]
        forms = [
            (keys.names.index(link.key), keys.names.index(link.column))
            for link in self.followers(keys.names, but=self.keys)
            if link.column in keys.names
        ]
        while True:
            found = search(codes, weight, target, true=true.take(rows, axis=1), fk=fk)
            codes, target, fk = found.copy(), Target(target.k), None
            for key in shared:
                assert household is not None
                codes[key, np.bincount(household, codes[key] != start[key])[household] > 0] = 0
            for key, form in forms:
                codes[form, codes[key] != start[key]] = 0
            # More blanks cost no record a match, unless they are a category.
            if keys.wildcard or (codes == found).all():
                return np.asarray((codes != start).take(self.respondents.number, axis=1) & (keys.codes > 0))

    def suppressed(self, data: pd.DataFrame, blanked: Mapping[str, BoolArray]) -> pd.DataFrame:
        """Blank the marked values of some keys, and with them their linked columns that are no keys."""
        where = {name: row for name, row in blanked.items() if row.any()}
        return blank_along(data, where, self.followers(where, but=blanked))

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
        fixed = [name for name in keys.names if name in self.context.as_they_are and name not in self.keys]
        cost[[position(name) for name in (*self.rules.keep, *fixed)]] = np.inf
        return cost
