"""Assess a file's re-identification risk: every measure, on one set of keys and under one rule for missing values."""

import math
from collections.abc import Callable, Iterator, Sequence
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
from sdcaudit.risk.coding import code_column, number_column
from sdcaudit.risk.fit import RiskFit
from sdcaudit.risk.geography import GeographyRisk, geography_table, keys_alone_risk
from sdcaudit.risk.keys import MISSING_RULES
from sdcaudit.risk.measures.checks import extreme_table, telling_weight_table
from sdcaudit.risk.measures.counts import anonymity_table, match_sums, own_sums
from sdcaudit.risk.measures.diversity import DIVERSITY_KINDS, diversity_table, l_diversity
from sdcaudit.risk.measures.file_risk import correct_match_rate, file_risk_table, poisson_gamma
from sdcaudit.risk.measures.individual import distribution_table, household_risk, individual_risk
from sdcaudit.risk.measures.suda import suda
from sdcaudit.risk.measures.thresholds import threshold_table
from sdcaudit.risk.model.matching import KeyMatching
from sdcaudit.risk.model.skinner_shlomo import forward_search
from sdcaudit.risk.result import RiskResult, about, explain_difference, headline
from sdcaudit.risk.settings import RiskSettings
from sdcaudit.risk.weights import Weights, read_weights
from sdcaudit.threads import in_threads

RECOMMENDED, NEGATIVE_BINOMIAL, POISSON_GAMMA = "Log-linear (recommended)", "Negative binomial", "Poisson-gamma"
AS_CATEGORY = "Log-linear, missing as a category"


def describe_risk(
    data: pd.DataFrame,
    weight_name: str,
    fit: RiskFit,
    with_areas: Sequence[GeographyRisk] = (),
    progress: Progress = no_progress,
) -> RiskResult:
    """Gather the model's figures, those `with_areas` that an attack recovered, and the measures that need no model."""
    settings, keys, respondents, index = fit.settings, fit.keys, fit.respondents, data.index
    data, weights = respondents.of(data), read_weights(data, weight_name, settings.population_size, respondents)
    progress("Counting and scoring records", 0.0)
    diversity = {
        name: l_diversity(keys.codes, codes, wildcard=keys.wildcard, c=settings.recursive_c)
        for name, codes in _coded(data, settings.sensitive, settings).items()
    }
    cell, cells = distinct_cells(keys.codes)
    counts = tally(cell, weights.given)
    fk, total = match_sums(cells, cells, counts) if keys.has_wildcards else counts
    jobs: list[Callable[[], Any]] = [
        partial(suda, cells if keys.wildcard else cells + 1, counts[0], fk == 1),
        partial(_own_totals, fit.shown, weights.given),
        partial(keys_alone_risk, fit),
        partial(_threshold_rules, data, weights, settings),
    ]
    special, own_total, alone, rules = in_threads(call, jobs, len(data))
    risks = _risks(fit, weights, own_total, (fk, total), cell)
    records = pd.DataFrame({"fk": fk.astype(np.int64)[cell], "Fk": total[cell], **risks, "suda": special.scores[cell]})
    for name, measures in diversity.items():
        records[[f"l_{kind}_{name}" for kind in DIVERSITY_KINDS]] = measures.T
    progress("Counting and scoring records", 0.5)
    estimators = _estimators(fit, weights, risks["risk"], own_total)
    as_category = estimators["expected_matches"].get(AS_CATEGORY)
    by_geography = (alone, *with_areas)
    geography = geography_table(by_geography)
    progress("Counting and scoring records", 1.0)
    population, (uniques, matches, _) = float(weights.given.sum()), fit.totals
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
        sample_uniques=alone.sample_uniques,
        population_uniques=uniques.value,
        population_uniques_interval=(float(np.floor(uniques.low)), float(np.ceil(uniques.high))),
        expected_matches=matches.value,
        expected_matches_interval=(matches.low, matches.high),
        all_matches=alone.all_matches,
        all_matches_interval=(alone.all_low, alone.all_high),
        model_terms=_pair_names(fit, fit.shown.model.loglinear.terms),
        explanation=explain_difference(
            matches.value, estimators["expected_matches"][NEGATIVE_BINOMIAL], alone.sample_uniques
        ),
        correct_match_rate=correct_match_rate(fit.shown.fk, weights.modelled),
        highest_risk=float(records["risk"].max()),
        expected_reidentifications=float(records["risk"].sum()),
        household_reidentifications=None if fit.household is None else float(records["household_risk"].sum()),
        min_population=settings.min_population,
        estimators=estimators.reset_index(),
        geography=geography,
        anonymity=anonymity_table(fk, np.bincount(cell)),
        distribution=distribution_table({name: risk for name, risk in risks.items() if name != "sdcmicro_risk"}),
        diversity=diversity_table(diversity),
        suda=pd.DataFrame({"variable": keys.names, "share": special.shares}),
        file_risk=file_risk_table(uniques.value, estimators["population_uniques"][POISSON_GAMMA], population),
        threshold_rules=rules,
        extreme_values=extreme_table(continuous, weights.modelled, settings.min_population),
        telling_weights=telling_weight_table(_coded(data, settings.withheld, settings), weights.given),
        notes=(
            *respondents.notes,
            *keys.notes(),
            *weights.notes,
            *by_geography[-1].notes,
            *_notes(fit, special.largest_size, as_category),
        ),
        records=(records if respondents.have_one_row else records.take(respondents.number)).set_axis(index),
        fit=fit,
        by_geography=by_geography,
    )


def _coded(data: pd.DataFrame, names: Sequence[str], settings: RiskSettings) -> dict[str, IntArray]:
    return {name: code_column(data, name, settings.missing_codes).codes for name in find_columns(data.columns, names)}


def _own_totals(matching: KeyMatching, weight: FloatArray) -> FloatArray:
    """Return, for each row of the table, the total weight of the records that truly have every value that it shows."""
    totals = group_sums(matching.model.cell, weight, 0)
    if not matching.hidden.any():
        return totals
    codes, with_blanks = matching.model.keys.codes, first_rows(matching.cell)[len(totals) :]
    shown = (codes.take(with_blanks, axis=1) + 1) * ~matching.hidden[:, with_blanks]
    return np.append(totals, own_sums(shown, codes.take(first_rows(matching.model.cell), axis=1) + 1, totals[None, :]))


def _risks(
    fit: RiskFit, weights: Weights, own_total: FloatArray, sums: tuple[FloatArray, FloatArray], cell: IntArray
) -> dict[str, FloatArray]:
    """Return each record's risks. `sums` are sdcMicro's fk and Fk, by the records' `cell` of the released keys."""
    risk_of = partial(individual_risk, typical_weight=weights.typical)
    risks: dict[str, FloatArray] = {
        "risk": risk_of(fit.shown.table.fk, own_total)[fit.shown.cell] * fit.shown.chance_right
    }
    if fit.keys.has_wildcards:
        risks["sdcmicro_risk"] = risk_of(*sums)[cell]
    risks["loglinear_risk"] = fit.chances[1]
    if fit.household is not None:
        risks["household_risk"] = household_risk(risks["risk"], fit.household)
    return risks


def _estimators(fit: RiskFit, weights: Weights, risk: FloatArray, own_total: FloatArray) -> pd.DataFrame:
    """Return τ1 and τ2, with a row for each method."""
    shown, model = fit.shown, fit.shown.model
    unique = shown.is_unique & (shown.chance_right > 0)
    total = own_total[shown.cell[unique]]
    n_cells = math.prod(float(np.count_nonzero(np.bincount(row))) for row in model.keys.codes)
    figures = {
        RECOMMENDED: (fit.totals.population_uniques.value, fit.totals.unique_matches.value),
        NEGATIVE_BINOMIAL: ((1 / np.where(total > 0, total, weights.typical).clip(1)).sum(), risk[unique].sum()),
        POISSON_GAMMA: unique.sum() * np.array(poisson_gamma(model.table.fk, n_cells, float(weights.given.sum()))),
    }
    # The remaining methods know whole cells only, so they cannot follow suppressed or changed values.
    if np.array_equal(fit.keys.codes, model.keys.codes):
        if fit.keys.has_wildcards:
            figures[AS_CATEGORY] = model.table.chances.compress(model.table.fk == 1, axis=1).sum(axis=1)
        dense = forward_search(model.keys.codes, weights.modelled) if unique.any() else None
        suffix = ", missing as a category" if fit.keys.has_wildcards else ""
        for name, each in zip(("Main effects", "Skinner-Shlomo search"), dense or (), strict=False):
            figures[name + suffix] = (each.population_uniques, each.expected_matches)
    return pd.DataFrame(figures, index=["population_uniques", "expected_matches"]).T.rename_axis("estimator")


def _threshold_rules(data: pd.DataFrame, weights: Weights, settings: RiskSettings) -> pd.DataFrame:
    region = None if settings.region is None else find_column(data.columns, settings.region)
    identifying = find_columns(data.columns, settings.very_identifying)
    variables = _coded(data, [*settings.keys, *identifying, *([region] if region else [])], settings)
    return threshold_table(
        variables, weights.modelled, settings.min_population, region=region, very_identifying=identifying
    )


def _pair_names(fit: RiskFit, pairs: Sequence[tuple[int, int]]) -> tuple[str, ...]:
    return tuple(" × ".join(fit.keys.names[key] for key in pair) for pair in pairs)


def _notes(fit: RiskFit, largest_subset: int, as_category: float | None) -> Iterator[str]:
    if as_category is not None and as_category > max(1.05 * fit.totals.unique_matches.value, 0.5):
        yield (
            "A record with a missing key value is matched on its other values. If the intruder can tell who has "
            f"missing values, the keys alone give {about(as_category)} correct matches; choose --missing category "
            "for that case."
        )
    if pairs := _pair_names(fit, fit.shown.model.loglinear.too_large):
        yield (
            f"Too many combinations to model: {listing(pairs)}. These keys were taken to be unrelated, which tends to "
            "overstate the risk. Recode a key with many values for a closer estimate."
        )
    if largest_subset < len(fit.keys.names):
        yield f"SUDA searched subsets of up to {largest_subset} keys; larger ones would take too long."
