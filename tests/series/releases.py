"""Samples that make a series, and standard errors computed from the public files alone."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd

import sdcaudit

DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}


def draw_year(seed, *, n_strata=15, per_psu=40, n_variables=3, first_person=0, first_stratum=0, psu_effect=0.35):
    """Draw new respondents from the same PSUs, whose effects last from year to year."""
    rng, n = np.random.default_rng(seed), 2 * n_strata * per_psu
    psu = 2 * first_stratum + np.arange(n) // per_psu
    effects = np.random.default_rng(0).normal(0, psu_effect, (psu.max() + 1, n_variables + 1))
    values = effects[psu] + rng.normal(0, psu_effect / 3.5, effects.shape)[psu] + rng.normal(size=(n, n_variables + 1))
    data = pd.DataFrame(values[:, 1:].round(3)).add_prefix("y")
    return data.assign(
        person=first_person + rng.permutation(n),
        stratum=psu // 2,
        psu=psu % 2,
        weight=rng.uniform(50, 150, n).round(2),
        smoker=np.where(values[:, 0] > 0.5, "yes", "no"),
        group=rng.choice(["a", "b", "c"], n),
    )


def next_wave(data, seed, *, stay=0.9):
    """Interview most of the same respondents again. Their values drift, partly with their PSU."""
    rng = np.random.default_rng(seed)
    wave = data[rng.random(len(data)) < stay].reset_index(drop=True)
    psu = (2 * wave["stratum"] + wave["psu"]).to_numpy()
    for name in wave.filter(regex=r"^y\d+$"):
        wave[name] = (0.9 * wave[name] + rng.normal(0, 0.1, psu.max() + 1)[psu] + rng.normal(0, 0.4, len(wave))).round(
            3
        )
    return wave.assign(weight=(wave["weight"] * rng.uniform(1, 1.2, len(wave))).round(2))


def plan_for(*follows, id=(), **sections):
    series = {"follows": [str(folder) for folder in follows], "id": id}
    plan = {"format_version": 2, "seed": 2**50, "design": DESIGN, "masking": [{"method": "blind"}], "series": series}
    return sdcaudit.Plan.from_dict(plan | {"release": {"renumber": ["person"]}} | sections)


def public_file(folder, table="release"):
    """Return a public table in the order of its input."""
    key = pd.read_parquet(folder / "confidential" / ("key.parquet" if table == "release" else f"key_{table}.parquet"))
    return pd.read_parquet(folder / "public" / f"{table}.parquet").take(key["release_row"]).reset_index(drop=True)


def se_ratios(folders, inputs, variables, *, domain=None, design=DESIGN, fewest_cases=0):
    """Stack the public files as an analyst does. Return their standard errors over the true design's.

    The first array is for means pooled over all files, and the second for the change from each file to the next.
    A mean is left out if, in any file, fewer than `fewest_cases` records differ from the commonest value.
    """
    spec = json.loads((folders[0] / "public" / "variance.json").read_text())
    stack = pd.concat(map(public_file, folders), ignore_index=True)
    truth = pd.concat(inputs, ignore_index=True)
    year = np.repeat(np.arange(len(inputs)), [len(each) for each in inputs])
    weights = stack[[spec["weight"], *spec["replicates"]]].to_numpy()
    psus = truth.groupby([design["stratum"], design["psu"]])
    psu, stratum = psus.ngroup().to_numpy(), pd.Series(psus.size().index.get_level_values(0))

    def mean(values, rows):
        if not (rows := rows & ~np.isnan(values)).any():
            return np.full(weights.shape[1] - 1 + len(stratum), np.nan)
        means = values[rows] @ weights[rows] / weights[rows].sum(axis=0)
        scores = weights[rows, 0] * (values[rows] - means[0]) / weights[rows, 0].sum()
        return np.r_[means[1:] - means[0], np.bincount(psu[rows], scores, len(stratum))]

    def ratio(parts):
        changes, totals = np.split(parts, [len(spec["replicates"])])
        by_stratum = pd.Series(totals).groupby(stratum)
        true = (by_stratum.var() * by_stratum.size()).sum()
        return np.sqrt(spec["scale"] * spec["rscales"][0] * (changes @ changes) / true) if true > 1e-20 else np.nan

    pooled, changes = [], []
    levels = [stack[domain] == level for level in stack[domain].dropna().unique()] if domain else [year >= 0]
    for inside in (np.asarray(each, dtype=bool) for each in levels):
        for values in (stack.eval(name).to_numpy(dtype=float, na_value=np.nan) for name in variables):
            counts = [pd.Series(values[inside & (year == number)]).value_counts() for number in range(len(inputs))]
            if min(each.iloc[1:].sum() for each in counts) < fewest_cases:
                continue
            means = [mean(values, inside & (year == number)) for number in range(len(inputs))]
            pooled.append(ratio(mean(values, inside)))
            changes += [ratio(later - former) for former, later in pairwise(means)]
    return np.array(pooled), np.array(changes)


def rms(ratios):
    return float(np.sqrt(np.nanmean((ratios - 1) ** 2)))
