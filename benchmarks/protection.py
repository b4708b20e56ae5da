"""Protection against known answers: the intruder against planted leaks, and suppression against the optimum."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, write_report
from sdcaudit.plan.policy import Policy
from sdcaudit.protection.suppression.search import suppress
from sdcaudit.protection.suppression.targets import Target
from tests.protection.prediction.planted import CASES, RECORDS, attacked
from tests.protection.suppression.optimum import fewest_suppressions

RUNS, SMALL_FILES = 3, 6


def leak_table():
    rows = []
    for name, case in CASES.items():
        gains = [max(each.gain for each in attacked(case, seed).protection.readings) for seed in range(RUNS)]
        failed = sum(gain > Policy().max_read_back for gain in gains)
        rows.append((name, "yes" if case.source else "no", min(gains), max(gains), f"{failed} of {RUNS}"))
    return markdown_table(pd.DataFrame(rows, columns=["Release", "Leaks", "Least gain", "Most", "Fails"]), digits=2)


def suppressions(codes, k):
    """Return the number of blanks in one file: the two optima, then by default and under `strict`."""
    solve = partial(suppress, codes, np.ones(codes.shape[1]), Target(k), np.ones(len(codes)), wildcard=True)
    strict = solve(strict=True) == 0
    optima = fewest_suppressions(codes, k), fewest_suppressions(codes, k, strict.sum(axis=0))
    return *optima, (solve() == 0).sum(), strict.sum()


def suppression_table(rng):
    rows = []
    for n, n_keys, n_values, k in ((10, 3, 3, 2), (10, 3, 3, 3)):
        counts = [suppressions(codes, k) for codes in rng.integers(1, n_values + 1, (SMALL_FILES, n_keys, n))]
        rows.append((n, n_keys, k, *np.mean(counts, axis=0)))
    columns = ["Records", "Keys", "k", "Optimum", "Optimum, no decoys", "Default", "Strict"]
    return markdown_table(pd.DataFrame(rows, columns=columns), digits=1)


def main():
    write_report(
        "protection",
        "Protection against known answers",
        "## Predicting hidden values",
        f"Each row is {RUNS} generated surveys of {RECORDS:,} records. The gain is the share that the intruder wins of "
        "the gap between guessing from the released keys and knowing. The first two rows force the weighting onto true "
        "values, as another program might do it. Age in months does not leak, since protection leaves it out.",
        leak_table(),
        "## Suppression against the optimum",
        f"Mean values suppressed in {SMALL_FILES} small random files of each shape. The optima come from a 0-1 "
        "programme. The first mostly blanks k − 1 records wholly, as decoys that match everyone and protect nobody. "
        "The second blanks no more values in a record than it would need by itself, which is the limit that sdcaudit "
        "keeps to. Strict suppression is the exact optimum of its own, harder problem.",
        suppression_table(np.random.default_rng(0)),
    )


if __name__ == "__main__":
    main()
