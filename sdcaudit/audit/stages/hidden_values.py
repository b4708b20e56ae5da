"""How well a release gives back the values that protection hid, and what that adds to the risk."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.audit.stage import Run, stage
from sdcaudit.design import Replicates
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.protection.measuring import with_readings
from sdcaudit.protection.prediction.hidden import hidden_values_of
from sdcaudit.protection.prediction.intruder import ValueIntruder
from sdcaudit.protection.protect import restated
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.release.linked.keys import columns_in
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.seeds import stream


@stage(share=0.2)
def predict_hidden_values(run: Run, study: Study, release: Release) -> Study:
    """Predict each hidden value from the release's columns, linked tables, weights and replicate ratios.

    Return the study with these `protection.readings`, which its model of the risk then counts.
    """
    if study.protection is None:
        return study
    readings = []
    if intruder := _intruder(run, study):
        run.progress("Predicting hidden values", 0.0)
        readings += intruder.read(*_as_held(release, intruder.rows))
    for name, table in study.linked.items():
        if intruder := _intruder(run, table):
            found = intruder.read(*_as_held(release.linked[name], intruder.rows, release))
            readings += [replace(each, variable=f"{name}.{each.variable}", table=name) for each in found]
    if not readings:
        return study
    return replace(study, protection=with_readings(study.protection, study.data, study.plan.risk, readings))


@stage(share=0.1)
def protection_of(run: Run, study: Study) -> ProtectionResult | None:
    """Return the protection of a study whose hidden values were predicted, with figures that allow for that."""
    return study.protection and restated(study.protection, study.weight, study.plan.risk, run.progress)


@stage()
def _intruder(run: Run, study: Study) -> ValueIntruder | None:
    if (result := study.protection) is None:
        return None
    risk = (study.link.main if study.link else study).plan.risk
    keys = columns_in(study, risk.keys if risk else ())
    names = [
        name for name in columns_in(study, [*keys, *result.rules.columns]) if name in keys or name not in study.withheld
    ]
    secrets = hidden_values_of(study.data, result, names, result.missing_codes)
    weights = [study.weight, *study.extra_weights]
    rng = stream(study.seed, "read back")
    return ValueIntruder(secrets, keys, weights, result.links, result.owner, rng) if secrets else None


def _as_held(release: Release, rows: IntArray, main: Release | None = None) -> tuple[pd.DataFrame, list[FloatArray]]:
    """Return these records' columns, and the ratios of each set of replicate weights, made here or passed through.

    A linked table is held together with its `main` one.
    """
    seen = release.data.take(rows).reset_index(drop=True)
    if release.linked and release.replicates:
        seen = release.columns_seen(rows).assign(**{release.weight: seen[release.weight]})
    if main and release.main_row is not None:
        beside = main.columns_seen(release.main_row[rows])
        seen = seen.join(beside[beside.columns.difference(seen.columns, sort=False)])
    ratios = [_ratios(each, rows) for each in (release.replicates, *release.extra.values()) if each]
    for names in detect_replicate_sets(seen.columns, release.weight):
        weights = seen[names].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=np.float64, na_value=0.0)
        # They may belong to another weight than the main one, and their mean is that weight, or nearly.
        full, mean = seen[release.weight].to_numpy(dtype=np.float64), weights.mean(axis=1)
        ratios.append(_over(weights, full if np.abs(mean - full).sum() < 0.25 * full.sum() else mean))
        seen = seen.drop(columns=names)
    return seen, ratios


def _ratios(replicates: Replicates, rows: IntArray) -> FloatArray:
    return _over(replicates.expand(rows), replicates.weight[rows])


def _over(weights: FloatArray, full: FloatArray) -> FloatArray:
    return np.divide(weights, full[:, None], out=np.ones(weights.shape), where=full[:, None] > 0)
