"""Assess a file's re-identification risk: every measure, on one set of keys and under one rule for missing values."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import call
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, first_rows, group_sums
from sdcaudit.columns import find_column, find_columns
from sdcaudit.errors import listing
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.cells import distinct_cells, tally
from sdcaudit.risk.fit import RiskFit, respondents_weights
from sdcaudit.risk.geography import GeographyRisk, geography_table, keys_alone_risk
from sdcaudit.risk.inputs import MISSING_RULES, Weights, number_column, variable_codes
from sdcaudit.risk.measures.checks import extreme_table, telling_weight_table
from sdcaudit.risk.measures.counts import anonymity_table, match_sums, own_sums
from sdcaudit.risk.measures.diversity import DIVERSITY_KINDS, diversity_table, l_diversity
from sdcaudit.risk.measures.file_risk import correct_match_rate, file_risk_table, poisson_gamma
from sdcaudit.risk.measures.individual import distribution_table, household_risk, individual_risk
from sdcaudit.risk.measures.suda import Suda, suda
from sdcaudit.risk.measures.thresholds import threshold_table
from sdcaudit.risk.model.key_fit import KeyFit
from sdcaudit.risk.model.skinner_shlomo import forward_search
from sdcaudit.risk.result import RiskResult, about, explain_difference, headline
from sdcaudit.risk.settings import RiskSettings
from sdcaudit.threads import in_threads

RECOMMENDED, NEGATIVE_BINOMIAL, POISSON_GAMMA = "Log-linear (recommended)", "Negative binomial", "Poisson-gamma"
AS_CATEGORY = "Log-linear, missing as a category"


def describe_risk(
    data: pd.DataFrame,
    weights: Weights,
    settings: RiskSettings,
    fit: RiskFit,
    with_areas: Sequence[GeographyRisk] = (),
    progress: Progress = no_progress,
) -> RiskResult:
    """Gather the model's figures, those `with_areas` that an attack recovered, and the measures that need no model."""
    keys, respondents, index = fit.keys, fit.respondents, data.index
    data, weights = respondents.of(data), respondents_weights(weights, respondents)
    progress("Counting and scoring records", 0.0)
    diversity = {
        name: l_diversity(keys.codes, codes, wildcard=keys.wildcard, c=settings.recursive_c)
        for name, codes in _coded(data, settings.sensitive, settings).items()
    }
    cell, cells = distinct_cells(keys.codes)

    def count_matches() -> tuple[FloatArray, Suda]:
        counts = tally(cell, weights.given)
        sums = match_sums(cells, cells, counts) if keys.has_wildcards else counts
        return sums, suda(cells if keys.wildcard else cells + 1, counts[0], sums[0] == 1)

    jobs: list[Callable[[], Any]] = [
        count_matches,
        partial(_own_totals, fit.national, weights.given),
        partial(keys_alone_risk, fit),
        partial(_threshold_rules, data, weights, settings),
    ]
    (sums, special), own_total, alone, rules = in_threads(call, jobs, len(data))
    uniques, matches, _ = fit.totals
    records = _records(fit, weights, cell, sums, own_total, special.scores, diversity)
    progress("Counting and scoring records", 0.5)
    estimators = _estimators(fit, weights, records["risk"].to_numpy(), own_total)
    figures = estimators.set_index("estimator")
    by_geography = (alone, *with_areas)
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
        population_uniques_interval=(float(np.floor(uniques.low)), float(np.ceil(uniques.high))),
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
        anonymity=anonymity_table(sums[0], np.bincount(cell)),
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
            *by_geography[-1].notes,
            *_notes(fit, special.largest_size, geography, as_category),
        ),
        records=(records if respondents.have_one_row else records.take(respondents.number)).set_axis(index),
        fit=fit,
        by_geography=by_geography,
    )


def _coded(data: pd.DataFrame, names: Sequence[str], settings: RiskSettings) -> dict[str, IntArray]:
    return {name: variable_codes(data, name, settings.missing_codes)[0] for name in find_columns(data.columns, names)}


def _own_totals(view: KeyFit, weight: FloatArray) -> FloatArray:
    """Return, for each cell of the view, the total weight of the records that truly have every value that it shows."""
    totals = group_sums(view.base.cell, weight, 0)
    if not view.hidden.any():
        return totals
    codes, with_blanks = view.base.keys.codes, first_rows(view.cell)[len(totals) :]
    shown = (codes.take(with_blanks, axis=1) + 1) * ~view.hidden[:, with_blanks]
    return np.append(totals, own_sums(shown, codes.take(first_rows(view.base.cell), axis=1) + 1, totals[None, :]))


def _records(
    fit: RiskFit,
    weights: Weights,
    cell: IntArray,
    sums: FloatArray,
    own_total: FloatArray,
    scores: FloatArray,
    diversity: dict[str, FloatArray],
) -> pd.DataFrame:
    """Return a row for each record. `sums` (fk and Fk) and the SUDA `scores` go by its `cell`."""
    view, risk_of = fit.national, partial(individual_risk, typical_weight=weights.typical)
    risk = risk_of(view.table.fk, own_total)[view.cell] * view.right
    columns = {"fk": sums[0].astype(np.int64)[cell], "Fk": sums[1][cell], "risk": risk}
    if fit.keys.has_wildcards:
        columns["sdcmicro_risk"] = risk_of(*sums)[cell]
    columns["loglinear_risk"] = fit.chances[1]
    if fit.household is not None:
        columns["household_risk"] = household_risk(risk, fit.household)
    columns["suda"] = scores[cell]
    for name, measures in diversity.items():
        columns |= {f"l_{kind}_{name}": values for kind, values in zip(DIVERSITY_KINDS, measures, strict=True)}
    return pd.DataFrame(columns)


def _estimators(fit: RiskFit, weights: Weights, risk: FloatArray, own_total: FloatArray) -> pd.DataFrame:
    """Set τ1 and τ2 by every method side by side."""
    view, base = fit.national, fit.national.base
    unique = view.is_unique & (view.right > 0)
    total = own_total[view.cell[unique]]
    figures = {
        RECOMMENDED: (fit.totals.population_uniques.value, fit.totals.unique_matches.value),
        NEGATIVE_BINOMIAL: ((1 / np.where(total > 0, total, weights.typical).clip(1)).sum(), risk[unique].sum()),
    }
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
    return notes
