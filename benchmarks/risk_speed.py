"""Time and memory of the risk measures and of suppression, on large generated files."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, timed, write_report
from sdcaudit.protection.suppression.search import suppress
from sdcaudit.protection.suppression.targets import Target
from sdcaudit.risk.assess import assess_risk
from sdcaudit.risk.inputs import read_keys, read_weights
from sdcaudit.risk.measures.counts import key_counts
from sdcaudit.risk.measures.individual import individual_risk
from sdcaudit.risk.settings import RiskSettings

CENSUS_LEVELS = (90, 20, 12, 8, 6, 5, 3, 2)


def make_file(n_records, levels, n_incomplete):
    """Return skewed, correlated keys. The second and following `n_incomplete` lack 5% of their values."""
    rng = np.random.default_rng(1)
    trait = rng.normal(size=n_records)
    data = pd.DataFrame({"weight": rng.uniform(20, 400, n_records)})
    for number, size in enumerate(levels):
        rank = (trait + 2 * rng.normal(size=n_records)).argsort().argsort() / n_records
        key = pd.Series((rank**2 * size).astype(np.int64))
        data[f"key{number}"] = key.mask(rng.random(n_records) < 0.05) if 1 <= number <= n_incomplete else key
    return data, RiskSettings(keys=list(data.columns[1:]))


def group_by(data, settings):
    return data.groupby(list(settings.keys), dropna=False).size()


def counts_and_risk(data, settings):
    weight = read_weights(data, "weight", None).given
    return individual_risk(*key_counts(read_keys(data, settings).codes, weight, wildcard=True))


def whole_assessment(data, settings):
    return assess_risk(data, "weight", settings, np.random.default_rng(1))


def suppression(data, settings):
    codes = read_keys(data, settings).codes
    return suppress(codes, data["weight"].to_numpy(), Target(3), np.ones(len(codes)), wildcard=True)


MILLION = (1_000_000, CENSUS_LEVELS, 3)
CASES = (
    ("pandas group-by count", group_by, MILLION, 3),
    ("Counts and individual risk", counts_and_risk, MILLION, 3),
    ("Whole assessment", whole_assessment, (5_000, CENSUS_LEVELS[:6], 1), 1),
    ("Whole assessment", whole_assessment, (50_000, CENSUS_LEVELS[:6], 1), 1),
    ("Whole assessment", whole_assessment, MILLION, 1),
    ("Whole assessment", whole_assessment, (20_000, (300,) * 6, 0), 1),
    ("Suppression to k = 3", suppression, (50_000, CENSUS_LEVELS[:6], 1), 1),
    ("Suppression to k = 3", suppression, MILLION, 1),
)


def measure(label, work, shape, repeats):
    data, settings = make_file(*shape)
    seconds, _ = timed(lambda: work(data, settings), repeats=repeats)
    n_records, levels, _ = shape
    return {
        "Work": label,
        "Records": f"{n_records:,}",
        "Keys": len(levels),
        "Cells in the table": f"{np.prod(levels, dtype=float):.1e}",
        "Seconds": seconds,
        "Peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


def main():
    # A fresh process for each case, so that its peak memory is its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        table = pd.DataFrame([pool.submit(measure, *case).result() for case in CASES])
    ratio = table["Seconds"][1] / table["Seconds"][0]
    write_report(
        "risk_speed",
        "Speed of the risk measures",
        f"On 1,000,000 records with 8 keys, three of them with 5% of values missing, counts and individual risk take "
        f"**{ratio:.1f} times** a pandas group-by count of the same keys (target: at most 10) and "
        f"{table['Peak GB'][1]:.2f} GB (target: under 2). The group-by treats missing as a value; the counts let it "
        "match any value.",
        markdown_table(table, digits=2),
        "The keys are skewed and correlated. Times are wall-clock from a DataFrame in memory, the best of three in the "
        "first two rows. Peak memory is the whole process's, the data included. A whole assessment is every measure, "
        "with the log-linear model and SUDA.",
    )


if __name__ == "__main__":
    main()
