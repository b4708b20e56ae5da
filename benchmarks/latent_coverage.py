"""The coverage study of Manrique-Vallier and Reiter (2014), with the Adult file as the population."""

import sys
import time
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import markdown_table, real_data, write_report
from sdcaudit.protection.latent.conditions import conditions
from sdcaudit.protection.latent.filling import fill_keys
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.settings import RiskSettings

SEED, N_SAMPLES, N_RECORDS, N_DRAWS, BLANKED = 2014, 40, 1_000, 10, 0.3
KEYS = ["age", "sex", "race", "marital-status", "relationship", "education", "workclass", "hours-per-week", "income"]
IMPOSSIBLE = (
    "relationship=Husband & sex=Female",
    "relationship=Wife & sex=Male",
    "relationship=Husband+Wife & marital-status!=Married-civ-spouse+Married-AF-spouse",
    "relationship=Unmarried & marital-status=Married-civ-spouse+Married-AF-spouse",
    "age<20 & education>=13",
    "age<20 & marital-status=Widowed & education>=9",
)


def breaks_a_rule(data):
    def holds(condition):
        codes, labels = pd.factorize(data[condition.column])
        return condition.holds(np.asarray(labels))[codes]

    return np.any([np.all([holds(each) for each in conditions(rule)], axis=0) for rule in IMPOSSIBLE], axis=0)


def population():
    adult = real_data("adult_uci")
    adult["education"] = adult["education-num"]
    for name, limits in (
        ("age", [0, 20, 25, 30, 35, 40, 50, 60, 70]),
        ("education", [0, 5, 9, 10, 11, 13, 14]),
        ("hours-per-week", [0, 20, 40, 41, 60]),
    ):
        adult[name] = np.array(limits)[np.digitize(adult[name], limits) - 1]
    people = adult[KEYS].dropna()
    return people[~breaks_a_rule(people)].astype("category").reset_index(drop=True)


def shares(data, cells):
    codes = np.array([data[key].cat.codes for key in KEYS])
    return np.array([(codes[list(keys)] == np.array(levels)[:, None]).all(axis=0).mean() for keys, levels in cells])


def large_cells(people):
    """Return the three-way cells that hold over a tenth of the population."""
    codes = people.apply(lambda key: key.cat.codes)
    return [
        (keys, levels)
        for keys in combinations(range(len(KEYS)), 3)
        for levels, share in codes.iloc[:, list(keys)].value_counts(normalize=True).items()
        if share > 0.1
    ]


def interval(estimates, n):
    """Return the estimates and half-widths of 95% intervals, by Rubin's rules if there are several rows."""
    m, within = len(estimates), (estimates * (1 - estimates) / n).mean(axis=0)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1) if m > 1 else 0 * within
    df = np.maximum(m - 1, 1) * (1 + within / np.maximum(between, 1e-12)) ** 2
    return estimates.mean(axis=0), stats.t.ppf(0.975, df) * np.sqrt(within + between)


def one_sample(people, cells, rng):
    sample = people.sample(N_RECORDS, random_state=rng)
    blanked = sample.mask(rng.random(sample.shape) < BLANKED)
    rules = Protection(impute="missing", impute_draws=N_DRAWS, impossible=IMPOSSIBLE)
    filled = fill_keys(blanked, blanked, RiskSettings(keys=KEYS), rules, rng)
    draws = [
        filled.data[list(names)].set_axis(KEYS, axis=1) for names in zip(*filled.imputations.values(), strict=True)
    ]
    estimates = np.array([shares(draw, cells) for draw in draws])
    ways = (shares(sample, cells)[None], estimates, estimates[:1])
    return [interval(each, N_RECORDS) for each in ways], sum(breaks_a_rule(draw).sum() for draw in draws)


def main(n_samples=N_SAMPLES):
    start, people = time.process_time(), population()
    cells, rng = large_cells(people), np.random.default_rng(SEED)
    truth = shares(people, cells)
    intervals, broken = zip(*(one_sample(people, cells, rng) for _ in range(n_samples)), strict=True)
    estimate, half = np.array(intervals).transpose(2, 1, 0, 3)
    covered = (np.abs(estimate - truth) <= half).mean(axis=1)
    table = pd.DataFrame(
        {
            "Data": ["Before blanking", f"{N_DRAWS} draws, by Rubin's rules", "One draw, taken as real"],
            "Mean coverage": [f"{each:.1%}" for each in covered.mean(axis=1)],
            "Least coverage": [f"{each:.0%}" for each in covered.min(axis=1)],
            "Shares under 85%": (covered < 0.85).sum(axis=1),
            "Mean absolute bias": np.abs(estimate.mean(axis=1) - truth).mean(axis=1),
            "Mean half-width": half.mean(axis=(1, 2)),
        }
    )
    write_report(
        "latent_coverage",
        "Coverage after filling keys from the latent-class model",
        f"The study of Manrique-Vallier and Reiter (2014, §3), on the {len(people):,} complete and possible records of "
        f"the UCI Adult file. Each of {n_samples} samples has {N_RECORDS:,} records and {len(KEYS)} keys, and loses "
        f"{BLANKED:.0%} of its values at random. {len(IMPOSSIBLE)} rules name the impossible combinations, such as a "
        f"female husband. The estimates are the {len(cells)} three-way shares above 0.1, with 95% intervals.",
        markdown_table(table, digits=4),
        f"Of {n_samples * N_DRAWS * N_RECORDS:,} completed records, **{sum(broken)}** were impossible. The paper has "
        "500 samples and 50 draws from census data; 3 of its 279 shares were covered in under 85% of samples. Values "
        "here are missing at random, which suppressed values are not. "
        "The strength of the model's prior was chosen on other samples from this file.",
        f"The study took {time.process_time() - start:.0f} CPU seconds.",
        page="protection",
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
