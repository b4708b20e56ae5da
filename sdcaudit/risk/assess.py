"""Assess a file's re-identification risk: every measure, on one set of keys and under one rule for missing values."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, first_rows, group_sums
from sdcaudit.columns import find_column, find_columns
from sdcaudit.errors import listing
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.fit import RiskFit, fit_risk, respondents_weights
from sdcaudit.risk.geography import Geography, geography_risk, geography_table, keys_alone_risk
from sdcaudit.risk.inputs import MISSING_RULES, Weights, number_column, read_weights, variable_codes
from sdcaudit.risk.measures.checks import extreme_table, telling_weight_table
from sdcaudit.risk.measures.counts import anonymity_table, distinct_cells, match_sums, own_sums, tally
from sdcaudit.risk.measures.diversity import DIVERSITY_KINDS, diversity_table, l_diversity
from sdcaudit.risk.measures.file_risk import correct_match_rate, file_risk_table, poisson_gamma
from sdcaudit.risk.measures.individual import distribution_table, household_risk, individual_risk
from sdcaudit.risk.measures.suda import suda
from sdcaudit.risk.measures.thresholds import threshold_table
from sdcaudit.risk.model.key_fit import KeyFit
from sdcaudit.risk.model.skinner_shlomo import forward_search
from sdcaudit.risk.result import ASSUMED_SIZES, RiskResult, about, explain_difference, headline
from sdcaudit.risk.settings import RiskSettings
from sdcaudit.threads import side_by_side

RECOMMENDED, NEGATIVE_BINOMIAL, POISSON_GAMMA = "Log-linear (recommended)", "Negative binomial", "Poisson-gamma"
AS_CATEGORY = "Log-linear, missing as a category"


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
    keys, respondents, index = fit.keys, fit.respondents, data.index
    data, weights = respondents.of(data), respondents_weights(weights, respondents)
    progress("Counting and scoring records", 0.0)
    diversity = {
        name: l_diversity(keys.codes, codes, wildcard=keys.wildcard, c=settings.recursive_c)
        for name, codes in _coded(data, settings.sensitive, settings).items()
    }
    with side_by_side() as pool:
        own_totals = pool.submit(_own_totals, fit.national, weights.given)
        totals = pool.submit(keys_alone_risk, fit)
        threshold_rules = pool.submit(_threshold_rules, data, weights, settings)
        cell, cells = distinct_cells(keys.codes)
        counts = tally(cell, weights.given)
        counts = match_sums(cells, cells, counts) if keys.has_wildcards else counts
        fk = counts[0].astype(np.int64)[cell]
        special = suda(keys.codes, wildcard=keys.wildcard, fk=fk)
        own_total, alone, rules = own_totals.result(), totals.result(), threshold_rules.result()
    uniques, matches = fit.among_uniques
    records = _records(fit, weights, (fk, counts[1][cell], own_total), special.scores, diversity)
    progress("Counting and scoring records", 0.5)
    estimators = _estimators(fit, weights, (uniques.value, matches.value), records["risk"].to_numpy(), own_total)
    figures = estimators.set_index("estimator")
    by_geography = (alone, *(geography_risk(fit, each) for each in geographies))
    geography = geography_table(by_geography)
    progress("Counting and scoring records", 1.0)
    population, n_uniques = float(weights.given.sum()), int(geography["sample_uniques"][0])
    as_category = figures["expected_matches"].get(AS_CATEGORY)
    risks = records.filter(["risk", "loglinear_risk", "household_risk"])
    continuous = {
        name: number_column(data, name, settings.missing_codes)
        for name in find_columns(data.columns, settings.continuous)
    }
    return RiskResult(
        headline=headline(keys.names, len(data), geography, as_category),
        keys=keys.names,
        missing_rule=MISSING_RULES[settings.missing],
        n_records=len(data),
        population_size=population,
        sample_uniques=n_uniques,
        population_uniques=uniques.value,
        population_uniques_interval=(uniques.low, uniques.high),
        expected_matches=matches.value,
        expected_matches_interval=(matches.low, matches.high),
        all_matches=alone.all_matches,
        all_matches_interval=(alone.all_low, alone.all_high),
        model_terms=_pair_names(fit, fit.national.base.model.terms),
        explanation=explain_difference(matches.value, figures.at[NEGATIVE_BINOMIAL, "expected_matches"], n_uniques),
        correct_match_rate=correct_match_rate(fit.national.fk, weights.modelled),
        highest_risk=float(records["risk"].max()),
        expected_reidentifications=float(records["risk"].sum()),
        household_reidentifications=None if fit.household is None else float(records["household_risk"].sum()),
        min_population=settings.min_population,
        estimators=estimators,
        geography=geography,
        anonymity=anonymity_table(fk, cell),
        distribution=distribution_table({name: risks[name].to_numpy() for name in risks}),
        diversity=diversity_table(diversity),
        suda=pd.DataFrame({"variable": keys.names, "share": special.shares}),
        file_risk=file_risk_table(uniques.value, figures.at[POISSON_GAMMA, "population_uniques"], population),
        threshold_rules=rules,
        extreme_values=extreme_table(continuous, weights.modelled, settings.min_population),
        telling_weights=telling_weight_table(_coded(data, settings.withheld, settings), weights.given),
        notes=(
            *respondents.notes,
            *keys.notes,
            *weights.notes,
            *_notes(fit, special.largest_size, geography, as_category),
        ),
        records=(records if respondents.have_one_row else records.take(respondents.number)).set_axis(index),
        fit=fit,
        by_geography=by_geography,
    )


def _coded(data: pd.DataFrame, names: Sequence[str], settings: RiskSettings) -> dict[str, IntArray]:
    return {name: variable_codes(data, name, settings.missing_codes)[0] for name in find_columns(data.columns, names)}


def _own_totals(view: KeyFit, weight: FloatArray) -> FloatArray:
    """Return the total weight of the records that truly have every value that a record shows."""
    totals = group_sums(view.base.cell, weight, 0)
    own, rows = totals[view.base.cell], np.flatnonzero(view.hidden.any(axis=0))
    if len(rows):
        codes = view.base.keys.codes
        cells = codes.take(first_rows(view.base.cell), axis=1) + 1
        own[rows] = own_sums((codes.take(rows, axis=1) + 1) * ~view.hidden[:, rows], cells, totals[None, :])[0]
    return own


def _records(
    fit: RiskFit,
    weights: Weights,
    counts: tuple[IntArray, FloatArray, FloatArray],
    scores: FloatArray,
    diversity: dict[str, FloatArray],
) -> pd.DataFrame:
    fk, total, own_total = counts
    risk = individual_risk(fit.national.fk, own_total, typical_weight=weights.typical) * fit.national.right
    columns = {"fk": fk, "Fk": total, "risk": risk}
    if fit.keys.has_wildcards:
        columns["sdcmicro_risk"] = individual_risk(fk, total, typical_weight=weights.typical)
    columns["loglinear_risk"] = fit.chances[1]
    if fit.household is not None:
        columns["household_risk"] = household_risk(risk, fit.household)
    columns["suda"] = scores
    for name, measures in diversity.items():
        columns |= {f"l_{kind}_{name}": values for kind, values in zip(DIVERSITY_KINDS, measures, strict=True)}
    return pd.DataFrame(columns)


def _estimators(
    fit: RiskFit, weights: Weights, recommended: tuple[float, float], risk: FloatArray, total: FloatArray
) -> pd.DataFrame:
    """Set τ1 and τ2 by every method side by side."""
    view, base = fit.national, fit.national.base
    unique = view.tried & (view.right > 0)
    figures = {RECOMMENDED: recommended}
    figures[NEGATIVE_BINOMIAL] = (
        float((1 / np.maximum(np.where(total > 0, total, weights.typical), 1))[unique].sum()),
        float(risk[unique].sum()),
    )
    n_cells = math.prod(float(np.count_nonzero(np.bincount(row))) for row in base.keys.codes)
    alone, match = poisson_gamma(base.table.fk, n_cells, float(weights.given.sum()))
    figures[POISSON_GAMMA] = (alone * unique.sum(), match * unique.sum())
    # The remaining methods know whole cells only, so they cannot follow suppressed or changed values.
    unchanged = np.array_equal(fit.keys.codes, base.keys.codes)
    suffix = ", missing as a category" if fit.keys.has_wildcards else ""
    if unchanged and fit.keys.has_wildcards:
        alone, match = (float(chance[base.table.fk == 1].sum()) for chance in base.table.chances)
        figures[AS_CATEGORY] = (alone, match)
    dense = forward_search(base.keys.codes, weights.modelled) if unchanged and unique.any() else None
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


def _notes(fit: RiskFit, largest_subset: int, geography: pd.DataFrame, as_category: float | None) -> list[str]:
    notes = []
    if as_category is not None and as_category > max(1.05 * geography["expected_matches"][0], 0.5):
        notes.append(
            "A record with a missing key value is matched on its other values. If the intruder can tell who has "
            f"missing values, the keys alone give {about(as_category)} correct matches; choose --missing category "
            "for that case."
        )
    if fit.national.base.model.too_large:
        pairs = listing(_pair_names(fit, fit.national.base.model.too_large))
        notes.append(
            f"Too many combinations to model: {pairs}. These keys were taken to be unrelated, which tends to "
            "overstate the risk. Recode a key with many values for a closer estimate."
        )
    if largest_subset < len(fit.keys.names):
        notes.append(f"SUDA searched subsets of up to {largest_subset} keys; larger ones would take too long.")
    if geography["assumes_psu_sizes"].iloc[-1]:
        notes.append(f"The risk counts the areas that an outsider can guess. {ASSUMED_SIZES}")
    if geography["lower_bound"].iloc[-1]:
        notes.append(
            "The figures with geography are lower bounds, since the PSUs' populations are not known. "
            "Give --psu-probability or --psu-population (psu_probability or psu_population in a plan)."
        )
    return notes
