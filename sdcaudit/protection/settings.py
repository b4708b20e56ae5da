"""What `protect` is to do."""

import math
from collections.abc import Collection
from itertools import combinations
from typing import Literal, Self

from pydantic import Field, model_validator

from sdcaudit.columns.names import name_in_table
from sdcaudit.protection.latent.conditions import Rules, rule_columns
from sdcaudit.protection.rules import Limits, Recodes, Roundings
from sdcaudit.settings import ColumnList, SettingError, Settings

DEFAULT_K = 3
_PERTURBATIONS = ["pram", "microaggregate", "swap", "rank_swap", "add_noise"]
_COARSENINGS = ["recode", "top_code", "bottom_code", "round"]
_COLUMN_LISTS = [*_PERTURBATIONS, "perturb_within", "swap_alike"]
_METHODS_OF = {
    "group_size": ["microaggregate"],
    "perturb_within": _PERTURBATIONS,
    "swap_rate": ["swap"],
    "swap_alike": ["swap"],
    "rank_window": ["rank_swap"],
    "noise_share": ["add_noise"],
    "pram_method": ["pram"],
    "pram_stay": ["pram"],
    "impute_draws": ["impute"],
    "impute_using": ["impute"],
    "impossible": ["impute"],
}


class Protection(Settings):
    """Recodes, perturbations, and a target for local suppression. With none of them, the target is k = 3."""

    naming_columns = ("columns", "perturb_within", "swap_alike", "informing", "household")

    recode: Recodes = Field(
        {}, description="Intervals by their lower limits (age=0,18,35,65), or merged values (region=1+2:north)."
    )
    top_code: Limits = Field({}, description="Highest value to publish, as in income=200000.")
    bottom_code: Limits = Field({}, description="Lowest value to publish, as in income=0.")
    round: Roundings = Field(
        {}, description="Round a number (income=1000), or cut a date to its month, quarter or year."
    )
    microaggregate: ColumnList = Field((), description="Numbers to replace, together, by the means of small groups.")
    group_size: int = Field(
        3, ge=2, description="The fewest respondents or households in a group of the microaggregation."
    )
    pram: ColumnList = Field((), description="Categories to change at random (post-randomisation).")
    pram_method: Literal["invariant", "plain"] = Field(
        "invariant", description="Invariant PRAM keeps the weighted shares on average; plain PRAM levels them."
    )
    pram_stay: float = Field(0.8, gt=0.5, lt=1, description="The chance that PRAM leaves a value alone.")
    swap: ColumnList = Field((), description="Area columns that rare households exchange with similar ones elsewhere.")
    swap_rate: float = Field(0.05, gt=0, le=1, description="The share of the households that change areas.")
    swap_alike: ColumnList = Field((), description="Columns on which swapped households agree, besides their size.")
    rank_swap: ColumnList = Field((), description="Amounts to exchange between records of nearly the same rank.")
    rank_window: float = Field(
        0.15, gt=0, le=1, description="The farthest that a value moves, as a share of the ranks."
    )
    add_noise: ColumnList = Field((), description="Amounts that get correlated noise, which keeps their covariances.")
    noise_share: float = Field(0.1, gt=0, description="The variance of the noise, as a share of the amount's own.")
    perturb_within: ColumnList = Field(
        (), description="Groups, swaps, noise and PRAM stay inside these columns' cells."
    )
    household: str | None = Field(None, description="Household identifier, where [risk] names none.")
    missing_codes: ColumnList = Field((), description="Codes that mean missing, besides those under [risk].")
    k: int | None = Field(None, ge=1, description="Suppress key values until every record matches at least k records.")
    max_risk: float | None = Field(
        None, gt=0, le=1, description="Suppress key values until no individual (negative-binomial) risk exceeds this."
    )
    importance: ColumnList = Field((), description="Keys to spare where possible, the most important first.")
    keep: ColumnList = Field((), description="Keys that are never suppressed.")
    strict: bool = Field(
        False, description="Do not count other records' suppressed values as matches. Safer, and suppresses more."
    )
    impute: Literal["suppressed", "missing", "all"] | None = Field(
        None, description="Fill suppressed or missing key values with draws from a latent-class model."
    )
    impute_draws: int = Field(
        1, ge=1, le=100, description="One draw fills the keys in place; several add KEY_imp1, KEY_imp2 and so on."
    )
    impute_using: ColumnList = Field((), description="Other released columns that the draws should stay related to.")
    impossible: Rules = Field((), description="Combinations that no draw may have, as in 'age<15 & marital=2+3'.")

    @model_validator(mode="after")
    def _codes_leave_a_range(self) -> Self:
        for name, bottom in self.bottom_code.items():
            if bottom > self.top_code.get(name, math.inf):
                raise SettingError("bottom_code", f"of {name} is above its top code.", "Swap the two.")
        return self

    @model_validator(mode="after")
    def _options_have_their_method(self) -> Self:
        for option, names in _METHODS_OF.items():
            is_set = getattr(self, option) != type(self).model_fields[option].default
            if is_set and not any(getattr(self, name) for name in names):
                raise SettingError(option, "has nothing to work on.", f"Give {' or '.join(names)} as well.")
        return self

    @model_validator(mode="after")
    def _a_column_has_one_role(self) -> Self:
        for settings in ([*_PERTURBATIONS, "perturb_within"], ["swap", "swap_alike"], ["add_noise", "recode"]):
            named = [(setting, name.casefold()) for setting in settings for name in getattr(self, setting)]
            for (setting, name), (other, same) in combinations(named, 2):
                if name == same:
                    raise SettingError(setting, f"names {name} in two roles.", f"Leave it out here, or under {other}.")
        return self

    @property
    def coarsened(self) -> tuple[str, ...]:
        """Every column that is recoded, rounded, top-coded or bottom-coded."""
        return tuple(dict.fromkeys([*self.recode, *self.top_code, *self.bottom_code, *self.round]))

    @property
    def perturbed(self) -> tuple[str, ...]:
        """Every column that is microaggregated or changed at random."""
        return tuple(name for setting in _PERTURBATIONS for name in getattr(self, setting))

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that a rule changes."""
        return tuple(dict.fromkeys([*self.coarsened, *self.perturbed]))

    @property
    def numeric(self) -> tuple[str, ...]:
        """Every column that a rule treats as a number or a date."""
        banded = [name for name, rule in self.recode.items() if isinstance(rule, tuple)]
        amounts = (*self.microaggregate, *self.rank_swap, *self.add_noise)
        return tuple(dict.fromkeys([*banded, *self.top_code, *self.bottom_code, *self.round, *amounts]))

    def in_table(self, table: str, header: Collection[str]) -> Self:
        """Return the rules as one table reads them: its TABLE.COLUMN is COLUMN, and overrides a rule for that name."""
        values = dict(self)
        for setting in _COARSENINGS:
            rules = values[setting]
            own = {column: rules[name] for name in rules if (column := name_in_table(name, table, header)) != name}
            values[setting] = {
                name: rule
                for name, rule in rules.items()
                if name_in_table(name, table, header).casefold() not in map(str.casefold, own)
            } | own
        for setting in _COLUMN_LISTS:
            values[setting] = [name_in_table(name, table, header) for name in values[setting]]
        return type(self)(**values)

    def only(self, columns: Collection[str]) -> Self:
        """Return the rules as they bear on these columns. Options and the target stay as they are."""
        kept = {name.strip().casefold() for name in columns}
        changes: dict[str, object] = {}
        for setting in _COARSENINGS:
            changes[setting] = {name: rule for name, rule in getattr(self, setting).items() if name.casefold() in kept}
        for setting in _COLUMN_LISTS:
            changes[setting] = tuple(name for name in getattr(self, setting) if name.casefold() in kept)
        return self.model_copy(update=changes)

    @property
    def informing(self) -> tuple[str, ...]:
        """The columns that the draws depend on, besides the keys."""
        return tuple(dict.fromkeys([*self.impute_using, *rule_columns(self.impossible)]))

    @property
    def needs_keys(self) -> bool:
        """Whether anything is asked for that depends on what an intruder knows."""
        return bool(self.k or self.max_risk or self.target_k > 1 or self.keep or self.importance or self.impute)

    @property
    def target_k(self) -> int:
        """The k to reach, which is 1 when only other changes or a risk threshold are named."""
        has_other_aim = self.impute != "suppressed" and (self.columns or self.impute)
        return self.k or (1 if self.max_risk or has_other_aim else DEFAULT_K)
