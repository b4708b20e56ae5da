"""Rerun the clustering experiments of Lu (2004, §5.4.4) on generated data."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, write_report
from sdcaudit.attack.clustering.blind import blind_clusters
from sdcaudit.attack.clustering.linkage import complete_linkage
from sdcaudit.attack.scoring.scores import Overlap
from tests.attack import agency_weights as agency

N_RUNS = 5
PAIRS = agency.strata_of([2] * 23)
BOOTSTRAP_STRATA = agency.strata_of([4] * 10)
LU_NOISE = {0.0: 6, 0.1: 6, 0.2: 5, 0.3: 6, 0.4: 26, 0.5: 50}
LU_BOOTSTRAP = {20: {2: 2.5, 3: 0, 4: 0, 5: 0}, 1: {2: 47.5, 3: 28, 4: 5.5, 5: 1.5}}


def misassigned(make: Callable[[np.random.Generator], agency.AgencyFile]) -> np.ndarray:
    """Return the percentages misassigned by the baseline and by blind clustering, a row per run."""
    rates = []
    for seed in range(N_RUNS):
        rng = np.random.default_rng(seed)
        file = make(rng)
        ratios = file.ratios
        groupings = complete_linkage(ratios.values, file.psu.max() + 1), blind_clusters(ratios, rng)
        rates.append([100 * Overlap(groups, file.psu).error_rate() for groups in groupings])
    return np.array(rates)


def noisy_fay(rng: np.random.Generator, delta: float, per: str) -> agency.AgencyFile:
    file = agency.draw_file(agency.half_samples(agency.paley(24)[1:], 0.3), PAIRS, rng, sizes=(60, 180))
    return file.reweighted(0.03, rng).with_noise(delta, rng, per=per)


def short_bootstrap(rng: np.random.Generator, n_replicates: int, averaged: int) -> agency.AgencyFile:
    factors = agency.bootstrap(BOOTSTRAP_STRATA, n_replicates, rng, averaged=averaged)
    return agency.draw_file(factors, BOOTSTRAP_STRATA, rng, sizes=(30, 80))


def noise_table() -> pd.DataFrame:
    rows = []
    for per in ("record", "cell"):
        for delta in (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.9)[per == "cell" :]:
            rates = misassigned(lambda rng, delta=delta, per=per: noisy_fay(rng, delta, per))
            lu = LU_NOISE.get(delta) if per == "record" else None
            rows.append((per, f"{delta:g}", "" if lu is None else f"{lu:g}", *rates.mean(axis=0), rates[:, 1].max()))
    return pd.DataFrame(rows, columns=["Noise per", "Δ", "Lu", "Baseline", "Blind", "Blind, worst run"])


def bootstrap_table() -> pd.DataFrame:
    rows = []
    for averaged, figures in LU_BOOTSTRAP.items():
        for count, lu in figures.items():
            files = [short_bootstrap(np.random.default_rng(seed), count, averaged) for seed in range(N_RUNS)]
            rates = misassigned(lambda rng, count=count, averaged=averaged: short_bootstrap(rng, count, averaged))
            name = "ordinary" if averaged == 1 else f"mean of {averaged}"
            rows.append((name, count, f"{lu:g}", *rates.mean(axis=0), np.mean([unavoidable(file) for file in files])))
    return pd.DataFrame(rows, columns=["Bootstrap", "Replicates", "Lu", "Baseline", "Blind", "Least possible"])


def unavoidable(file: agency.AgencyFile) -> float:
    """Return the percentage of records in a PSU that has the same factors as a larger one."""
    rows = np.unique((file.replicates / file.weight[:, None]).round(6), axis=0, return_inverse=True)[1]
    return 100 * Overlap(rows, file.psu).error_rate()


def main() -> None:
    write_report(
        "lu_experiments",
        "Lu's clustering experiments",
        "Lu (2004, §5.4.4) recovered PSUs from replicate weights with hierarchical clustering. His files are not "
        "public, so these are generated ones of the same size. Figures are the percentage of records misassigned under "
        f"the best one-to-one matching of clusters to PSUs, as a mean of {N_RUNS} runs. The baseline is his method: "
        "complete linkage on the raw ratios, told the number of PSUs. Of over 1,500 distinct rows a sample "
        "makes the tree, and all then move to the nearest mean, which withstands noise better than his whole tree. "
        "Blind clustering is told nothing.",
        "## Noise",
        "About 5,000 records in 46 PSUs, with 24 Fay replicates (factor 0.3), reweighted in cells across and inside "
        "the PSUs. Each weight is then multiplied by 1 + U(−Δ, Δ), drawn once per record, as Lu did, or afresh for "
        "every cell of the matrix. He traces his 6% without noise to one large PSU that had been split in three.",
        markdown_table(noise_table(), digits=2),
        "## Bootstrap",
        "About 2,000 records in 10 strata of 4 PSUs. With so few replicates, some PSUs have the very same factors, "
        "and no intruder can part them: that is the last column. It depends on the design, which Lu does not give, "
        "so his figures are comparable in their trend only.",
        markdown_table(bootstrap_table(), digits=2),
        page="intruders",
    )


if __name__ == "__main__":
    main()
