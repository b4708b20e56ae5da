"""Assess a file's re-identification risk: every measure, on one set of keys and under one rule for missing values."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import describe_rows, find_column, find_columns, identifier_codes
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.geography import Geography, RiskFit, geography_risk, keys_alone_risk
from sdcaudit.risk.inputs import MISSING_RULES, Weights, number_column, read_keys, read_weights, variable_codes
from sdcaudit.risk.measures.checks import extreme_table, telling_weight_table
from sdcaudit.risk.measures.counts import anonymity_table, key_counts
from sdcaudit.risk.measures.diversity import DIVERSITY_KINDS, diversity_table, l_diversity
from sdcaudit.risk.measures.file_risk import correct_match_rate, file_risk_table, poisson_gamma
from sdcaudit.risk.measures.individual import distribution_table, household_risk, individual_risk
from sdcaudit.risk.measures.suda import suda
from sdcaudit.risk.measures.thresholds import threshold_table
from sdcaudit.risk.model.estimate import Uniqueness, fit_keys
from sdcaudit.risk.model.skinner_shlomo import forward_search
from sdcaudit.risk.result import RiskResult, about, explain_difference, headline
from sdcaudit.risk.settings import RiskSettings

RECOMMENDED, NEGATIVE_BINOMIAL, POISSON_GAMMA = "Log-linear (recommended)", "Negative binomial", "Poisson-gamma"


def assess_risk(
    data: pd.DataFrame,
    weight_name: str,
    settings: RiskSettings,
    rng: np.random.Generator,
    *,
    geographies: Sequence[Geography] = (),
    progress: Progress = no_progress,
) -> RiskResult:
    """Measure the risk on the keys alone, and with each of the `geographies` that an attack recovered."""
    weights = read_weights(data, weight_name, settings.population_size)
    return describe_risk(
        data, weights, settings, fit_risk(data, weights, settings, rng, progress), geographies, progress
    )


def describe_risk(
    data: pd.DataFrame,
    weights: Weights,
    settings: RiskSettings,
    fit: RiskFit,
    geographies: Sequence[Geography],
    progress: Progress,
) -> RiskResult:
    """Gather the model's figures and every measure that needs no model."""
    keys, found, as_category = fit.keys, fit.national.uniqueness, fit.national.as_category
    progress("Counting and scoring records", 0.0)
    special = suda(keys.codes, wildcard=keys.wildcard)
    diversity = {
        name: l_diversity(keys.codes, codes, wildcard=keys.wildcard, c=settings.recursive_c)
        for name, codes in _coded(data, settings.sensitive, settings).items()
    }
    records = _records(fit, weights, special.scores, diversity).set_axis(data.index)
    progress("Counting and scoring records", 0.5)
    estimators = _estimators(fit, weights, records["risk"].to_numpy(), records["Fk"].to_numpy())
    figures = estimators.set_index("estimator")
    geography = pd.DataFrame([keys_alone_risk(fit), *(geography_risk(fit, each) for each in geographies)])
    progress("Counting and scoring records", 1.0)
    population, n_uniques = float(weights.given.sum()), int((fit.national.fk == 1).sum())
    matches, uniques = found.expected_matches, found.population_uniques
    risks = records.filter(["risk", "loglinear_risk", "household_risk"])
    continuous = {
        name: number_column(data, name, settings.missing_codes)
        for name in find_columns(data.columns, settings.continuous)
    }
    return RiskResult(
        headline=headline(
            keys.names, len(data), geography, as_category.expected_matches.value if as_category else None
        ),
        keys=keys.names,
        missing_rule=MISSING_RULES[settings.missing],
        n_records=len(data),
        population_size=population,
        sample_uniques=n_uniques,
        population_uniques=uniques.value,
        population_uniques_interval=(uniques.low, uniques.high),
        expected_matches=matches.value,
        expected_matches_interval=(matches.low, matches.high),
        model_terms=_pair_names(fit, fit.national.model.terms),
        explanation=explain_difference(matches.value, figures.at[NEGATIVE_BINOMIAL, "expected_matches"], n_uniques),
        correct_match_rate=correct_match_rate(fit.national.fk, weights.modelled),
        highest_risk=float(records["risk"].max()),
        expected_reidentifications=float(records["risk"].sum()),
        household_reidentifications=None if fit.household is None else float(records["household_risk"].sum()),
        min_population=settings.min_population,
        estimators=estimators,
        geography=geography,
        anonymity=anonymity_table(fit.national.fk, fit.national.cell),
        distribution=distribution_table({name: risks[name].to_numpy() for name in risks}),
        diversity=diversity_table(diversity),
        suda=pd.DataFrame({"variable": keys.names, "share": special.shares}),
        file_risk=file_risk_table(uniques.value, figures.at[POISSON_GAMMA, "population_uniques"], population),
        threshold_rules=_threshold_rules(data, weights, settings),
        extreme_values=extreme_table(continuous, weights.modelled, settings.min_population),
        telling_weights=telling_weight_table(_coded(data, settings.withheld, settings), weights.given),
        notes=(*keys.notes, *weights.notes, *_notes(fit, special.largest_size, geography)),
        records=records,
        fit=fit,
    )


def fit_risk(
    data: pd.DataFrame,
    weights: Weights,
    settings: RiskSettings,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> RiskFit:
    """Fit the model of the keys, and gather what the geography figures need."""
    find_columns(data.columns, settings.columns)  # A misspelt name should not wait for the fit.
    keys = read_keys(data, settings)
    household = None if settings.household is None else identifier_codes(data, settings.household)[0]
    probability = population = None
    if settings.psu_probability is not None:
        probability = _psu_column(data, settings.psu_probability, 1e-12, 1, "a probability above 0 and at most 1")
    if isinstance(settings.psu_population, str):
        population = _psu_column(data, settings.psu_population, 1, math.inf, "a number of people")
    elif settings.psu_population is not None:
        population = np.full(len(data), settings.psu_population)
    national = fit_keys(keys, weights.modelled, rng, household=household, progress=progress)
    return RiskFit(keys, weights.modelled, national, household, probability, population, int(rng.integers(2**63)))


def _psu_column(data: pd.DataFrame, name: str, least: float, most: float, meaning: str) -> FloatArray:
    values = number_column(data, name)
    bad = ~((values >= least) & (values <= most))
    if bad.any():
        raise DataError(
            f"Column {name} has {counted(int(bad.sum()), 'value')} missing or out of range ({describe_rows(bad)}).",
            f"Give every record {meaning} there.",
        )
    return values


def _coded(data: pd.DataFrame, names: Sequence[str], settings: RiskSettings) -> dict[str, IntArray]:
    return {name: variable_codes(data, name, settings.missing_codes)[0] for name in find_columns(data.columns, names)}


def _records(fit: RiskFit, weights: Weights, scores: FloatArray, diversity: dict[str, FloatArray]) -> pd.DataFrame:
    fk, total = key_counts(fit.keys.codes, weights.given, wildcard=fit.keys.wildcard)
    risk = individual_risk(fk, total, typical_weight=weights.typical)
    columns = {"fk": fk, "Fk": total, "risk": risk}
    columns["loglinear_risk"] = fit.national.uniqueness.match_chance[fit.national.cell]
    if fit.household is not None:
        columns["household_risk"] = household_risk(risk, fit.household)
    columns["suda"] = scores
    for name, measures in diversity.items():
        columns |= {f"l_{kind}_{name}": values for kind, values in zip(DIVERSITY_KINDS, measures, strict=True)}
    return pd.DataFrame(columns)


def _estimators(fit: RiskFit, weights: Weights, risk: FloatArray, total: FloatArray) -> pd.DataFrame:
    """Set τ1 and τ2 by every method side by side."""
    national, keys = fit.national, fit.keys
    unique = national.fk == 1

    def totals(found: Uniqueness) -> tuple[float, float]:
        return found.population_uniques.value, found.expected_matches.value

    figures = {RECOMMENDED: totals(national.uniqueness)}
    figures[NEGATIVE_BINOMIAL] = (
        float((1 / np.maximum(np.where(total > 0, total, weights.typical), 1))[unique].sum()),
        float(risk[unique].sum()),
    )
    n_cells = math.prod(float(np.count_nonzero(np.bincount(row))) for row in keys.codes)
    alone, match = poisson_gamma(np.bincount(national.cell), n_cells, float(weights.given.sum()))
    figures[POISSON_GAMMA] = (alone * unique.sum(), match * unique.sum())
    suffix = ", missing as a category" if keys.has_wildcards else ""
    if national.as_category is not None:
        figures[f"Log-linear{suffix}"] = totals(national.as_category)
    dense = forward_search(keys.codes, weights.modelled) if unique.any() else None
    for name, each in zip(("Main effects", "Skinner-Shlomo search"), dense or (), strict=False):
        figures[name + suffix] = (each.population_uniques, each.expected_matches)
    rows = [(name, *pair) for name, pair in figures.items()]
    return pd.DataFrame(rows, columns=["estimator", "population_uniques", "expected_matches"])


def _threshold_rules(data: pd.DataFrame, weights: Weights, settings: RiskSettings) -> pd.DataFrame:
    region = None if settings.region is None else find_column(data.columns, settings.region)
    telling = find_columns(data.columns, settings.very_identifying)
    variables = _coded(data, [*settings.keys, *telling, *([region] if region else [])], settings)
    return threshold_table(
        variables, weights.modelled, settings.min_population, region=region, very_identifying=telling
    )


def _pair_names(fit: RiskFit, pairs: Sequence[tuple[int, int]]) -> tuple[str, ...]:
    return tuple(" × ".join(fit.keys.names[key] for key in pair) for pair in pairs)


def _notes(fit: RiskFit, largest_subset: int, geography: pd.DataFrame) -> list[str]:
    notes = []
    if fit.national.as_category is not None:
        matches = about(fit.national.as_category.expected_matches.value)
        notes.append(
            "Missing key values count as matches, which lowers every risk figure. If the intruder can tell who has "
            f"them, the keys alone give {matches} correct matches; choose --missing category for that case."
        )
    if fit.national.model.too_large:
        pairs = listing(_pair_names(fit, fit.national.model.too_large))
        notes.append(
            f"Too many combinations to model: {pairs}. These keys were taken to be unrelated, which tends to "
            "overstate the risk. Recode a key with many values for a closer estimate."
        )
    if largest_subset < len(fit.keys.names):
        notes.append(f"SUDA searched subsets of up to {largest_subset} keys; larger ones would take too long.")
    if geography["lower_bound"].any():
        notes.append(
            "The figures with geography are lower bounds, since the PSUs' populations are not known. "
            "Give --psu-probability or --psu-population (psu_probability or psu_population in a plan)."
        )
    return notes
