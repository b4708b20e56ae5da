"""The result of a risk assessment, and its account in plain words."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sdcaudit.errors import counted, listing
from sdcaudit.results import NOT_IN_JSON
from sdcaudit.risk.fit import RiskFit
from sdcaudit.risk.geography import GeographyRisk, geography_table


@dataclass(frozen=True, eq=False, repr=False)
class RiskResult:
    """Re-identification risk. All fields are aggregates except `records` and `fit`; docs/methods/risk.md lists them.

    `population_uniques` (τ1) and `expected_matches` (τ2) are the recommended estimates, with 95% intervals.
    `all_matches` counts the correct matches over every record, unique or not.
    `records` has a row per input row, with `fk`, `Fk`, `risk` and more. A table that was not asked for is empty.
    """

    headline: str
    keys: tuple[str, ...]
    missing_rule: str
    n_records: int
    population_size: float
    sample_uniques: int
    population_uniques: float
    population_uniques_interval: tuple[float, float]
    expected_matches: float
    expected_matches_interval: tuple[float, float]
    all_matches: float
    all_matches_interval: tuple[float, float]
    model_terms: tuple[str, ...]
    explanation: str
    correct_match_rate: float
    highest_risk: float
    expected_reidentifications: float
    household_reidentifications: float | None
    min_population: float
    estimators: pd.DataFrame
    geography: pd.DataFrame
    anonymity: pd.DataFrame
    distribution: pd.DataFrame
    diversity: pd.DataFrame
    suda: pd.DataFrame
    file_risk: pd.DataFrame
    threshold_rules: pd.DataFrame
    extreme_values: pd.DataFrame
    telling_weights: pd.DataFrame
    notes: tuple[str, ...]
    records: pd.DataFrame = field(metadata=NOT_IN_JSON)
    fit: RiskFit = field(metadata=NOT_IN_JSON)
    by_geography: tuple[GeographyRisk, ...] = field(metadata=NOT_IN_JSON)

    def under(self, max_match_rate: float) -> "RiskResult":
        """Add to the table of geographies the PSU population from which a policy's limit holds."""
        risks = tuple(each.under(max_match_rate) for each in self.by_geography)
        return replace(self, geography=geography_table(risks))

    def to_frame(self) -> pd.DataFrame:
        """Return every estimator's τ1 and τ2, the recommended one first."""
        return self.estimators.copy()

    def __str__(self) -> str:
        lines = [
            self.headline,
            f"Unique in the file: {self.sample_uniques:,} of {counted(self.n_records, 'record')}. {self.missing_rule}",
            f"Unique in the population too: {_ranged(self.population_uniques, self.population_uniques_interval)}.",
            f"Expected correct matches: {_ranged(self.all_matches, self.all_matches_interval)}, of which "
            f"{about(self.expected_matches)} among the unique records.",
        ]
        for row in self.geography.iloc[1:].itertuples():
            bound = "at least " if row.lower_bound else ""
            lines.append(f"Expected correct matches, {row.label}: {bound}{about(row.all_matches)}.")
        return "\n".join([*lines, *self.notes])

    __repr__ = __str__


def about(figure: float) -> str:
    """Spell an expected count with no more digits than it deserves."""
    if figure >= 10 or figure == 0:
        return f"{figure:,.0f}"
    return np.format_float_positional(round(figure, 4), precision=2, fractional=False, trim="-")


def _ranged(figure: float, interval: tuple[float, float]) -> str:
    return f"{about(figure)} (95% interval {about(interval[0])} to {about(interval[1])})"


def headline(keys: tuple[str, ...], n_records: int, geography: pd.DataFrame, as_category: float | None) -> str:
    """Say in plain words how many respondents an intruder would identify, first on the keys and then with geography."""
    alone, *others = geography.itertuples()
    text = f"An intruder who knows everyone's {listing(keys, most=8)} could "
    share = alone.all_matches / n_records
    text += f"expect to identify {_people(alone.all_matches)} of the {counted(n_records, 'respondent')}"
    text += f" ({share:.1%})" if share >= 0.001 else ""
    if alone.sample_uniques == 0:
        text += ", though none is unique in the file"
    if as_category is not None and as_category > max(1.5 * alone.all_matches, 1):
        text += f", or {_people(as_category)} if missing values in the file hide nothing"
    for row in others:
        figure = f"at least {about(row.all_matches)}" if row.lower_bound else _people(row.all_matches)
        text += f"; with the areas that the {row.label[:1].lower()}{row.label[1:]} give away, {figure}"
    return text + "."


def _people(expected: float) -> str:
    return f"about {expected:,.0f}" if expected >= 0.95 else "fewer than one"


def explain_difference(loglinear: float, negative_binomial: float, n_uniques: int) -> str:
    """Say why the recommended figure differs from the one that sdcMicro and mu-Argus give."""
    if not n_uniques:
        return (
            "No record is unique in the file, so both estimates of the correct matches among unique records are 0. "
            "Records that share their keys still carry some risk, which the matches over all records count."
        )
    if loglinear > 1.1 * negative_binomial:
        verdict = "Here many unique records are rare in several ways at once, so the first figure understates the risk."
    elif loglinear < negative_binomial / 1.1:
        verdict = "Here most unique records are ordinary and unique by chance, so the first figure overstates the risk."
    else:
        verdict = "Here the totals are close, though the two can still disagree about which records are at risk."
    return (
        f"For the {counted(n_uniques, 'record')} unique in the file, the negative-binomial method of sdcMicro and "
        f"mu-Argus expects {about(negative_binomial)} correct matches, and the log-linear model {about(loglinear)}. "
        "The negative-binomial method looks only at a record's weight: a unique record with a weight of 20 is taken "
        "to have about 19 look-alikes in the population, whether it is a married 40-year-old or a widowed "
        "17-year-old. The log-linear model learns from the whole file how common each value and each pair of values "
        f"is, and so tells the truly rare from those that are unique only because the sample is small. {verdict}"
    )
