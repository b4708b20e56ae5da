"""How well a release gives back the values that protection hid, and what that adds to the risk."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.audit.stage import Run, stage
from sdcaudit.columns import with_columns
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.protection.prediction.hidden import blanks_of_finer_form, hidden_values_of
from sdcaudit.protection.prediction.intruder import ValueIntruder
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.protection.risk_change import restated, with_predicted
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.seeds import stream


@stage(share=0.2)
def predict_hidden_values(run: Run, study: Study, release: Release) -> Study:
    """Predict each hidden value from the release's columns, linked tables, weights and replicate ratios.

    Return the study with the outcome as `protection.readings`, which its model of the risk then counts.
    """
    if study.protection is None:
        return study
    found = []
    for table in study.tables:
        if intruder := _intruder(run, table):
            run.progress("Predicting hidden values", 0.0)
            own, main = (release.linked[table.name], release) if table.link else (release, None)
            for each in intruder.attack(*_as_held(own, intruder.rows, main)):
                found.append(
                    replace(each, variable=table.name_in_plan(each.variable), table=table.name) if main else each
                )
    return replace(study, protection=with_predicted(study.protection, study.data, found)) if found else study


@stage(share=0.1)
def protection_of(run: Run, study: Study) -> ProtectionResult | None:
    """Return the protection of a study whose hidden values were predicted, with figures that allow for that."""
    return study.protection and restated(study.protection, study.weight, run.progress)


@stage()
def _intruder(run: Run, study: Study) -> ValueIntruder | None:
    if (result := study.protection) is None:
        return None
    risk = study.main.plan.risk
    keys = study.columns_among(risk.keys if risk else ())
    released = [name for name in study.columns_among(result.rules.columns) if name not in study.withheld]
    changed = [name for name in dict.fromkeys([*keys, *released]) if name in result.changed]
    targets = [each for name in changed for each in hidden_values_of(study.data, result, name)]
    counted = [name for name in (result.after.keys if result.after else ()) if name not in (*changed, *study.withheld)]
    finer = {form.column: form for form in result.links if form.column in counted and form.key in keys}
    targets += [each for form in finer.values() for each in blanks_of_finer_form(result, form)]
    weights = [study.weight, *study.extra_weights]
    rng = stream(study.seed, "read back")  # Another name would change the figures of stored plans.
    return ValueIntruder(targets, keys, weights, result.links, result.owner, rng) if targets else None


def _as_held(release: Release, rows: IntArray, main: Release | None) -> tuple[pd.DataFrame, list[FloatArray]]:
    """Return these records' columns, and the ratios of each set of replicate weights, made here or passed through.

    A linked table is held together with its `main` one.
    """
    seen = release.data.take(rows).reset_index(drop=True)
    if release.linked and release.replicates:
        seen = with_columns(release.columns_seen(rows), {release.weight: seen[release.weight]})
    if main and release.main_row is not None:
        beside = main.columns_seen(release.main_row[rows])
        seen = seen.join(beside[beside.columns.difference(seen.columns, sort=False)])
    ratios = [
        _over(each.expand(rows), each.weight[rows]) for each in (release.replicates, *release.extra.values()) if each
    ]
    for names in detect_replicate_sets(seen.columns, release.weight):
        weights = seen[names].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=np.float64, na_value=0.0)
        # They may belong to another weight than the main one, and their mean is that weight, or nearly.
        full, mean = seen[release.weight].to_numpy(dtype=np.float64), weights.mean(axis=1)
        ratios.append(_over(weights, full if np.abs(mean - full).sum() < 0.25 * full.sum() else mean))
        seen = seen.drop(columns=names)
    return seen, ratios


def _over(weights: FloatArray, full: FloatArray) -> FloatArray:
    """Divide replicate weights by the full weight. A record without weight has ratios of 1."""
    return np.divide(weights, full[:, None], out=np.ones(weights.shape), where=full[:, None] > 0)
