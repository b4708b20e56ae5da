"""The parts of the variance report on response propensities, two phases and synthetic populations."""

import shutil
from collections.abc import Callable
from typing import get_args

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from benchmarks.common import markdown_table, real_data
from sdcaudit import Design, Replicates, estimate, survey_design
from sdcaudit.arrays import FloatArray, rank_within
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.weighting.propensity import PropensityMethod
from sdcaudit.replication.weighting.reweight import Weighting
from sdcaudit.replication.weighting.summary import summarise_weighting
from tests.replication.weighting import two_phase_cases

N_FIRST_PHASE, N_ESTIMATED, N_TRUE = 900, 100, 12_000
N_COVERED = 600


def propensities(rng: np.random.Generator) -> str:
    data = real_data("nhanes2017_wide")
    data = data.assign(examined=data["WTMEC2YR"] > 0)
    design = survey_design(data, weight="WTINT2YR", stratum="SDMVSTRA", psu="SDMVPSU")
    fay = make_replicates(design, Replication(method="fay"), rng)
    settings = Weighting(respondent="examined", propensity="RIAGENDR,RIDAGEYR,RIDRETH3,DMDHHSIZ")
    compared = summarise_weighting(design.weight, data, settings).methods.set_index("method")
    rows = []
    for method in get_args(PropensityMethod):
        weighting = settings.model_copy(update={"propensity_method": method})
        taylor, replicated = (
            estimate(data, each, "BMXBMI", weighting=weighting).table.iloc[0] for each in (design, fay)
        )
        effect, greatest = compared.loc[method, ["weighting_effect", "greatest_factor"]]
        rows.append((method, effect, greatest, taylor["estimate"], taylor["se"], replicated["se"]))
    columns = ["Method", "1 + CV²", "Greatest factor", "Mean BMI", "Linearized SE", "Fay SE"]
    agency = np.average(data["BMXBMI"].fillna(0), weights=data["WTMEC2YR"] * data["BMXBMI"].notna())
    return (
        f"## Response propensities\n\nThe {data['examined'].sum():,} persons of nhanes2017_wide who were examined are "
        f"weighted up to the {len(data):,} who were interviewed, by sex, age, ethnic group and household size. The "
        f"agency's own examination weight gives a mean of {agency:.3f}.\n\n"
        + markdown_table(pd.DataFrame(rows, columns=columns))
    )


def two_phases(rng: np.random.Generator) -> str:
    rows = []
    for case, (cluster, fraction, calibrated) in two_phase_cases.CASES.items():
        n_psus = N_FIRST_PHASE // cluster
        frame = round(n_psus / (fraction or 0.005))
        population = two_phase_cases.units(frame * cluster, cluster, rng)

        def first_phase(cluster: int = cluster, frame: int = frame, n_psus: int = n_psus) -> FloatArray:
            return (rng.choice(frame, n_psus, replace=False)[:, None] * cluster + np.arange(cluster)).ravel()

        values = population[["x", "band", "y"]].to_numpy()
        means = [_two_phase_mean(*values[first_phase()].T, calibrated, rng) for _ in range(N_TRUE)]
        constants = {"w": frame / n_psus, "frame": frame, "calibrated": calibrated}
        samples = [
            two_phase_cases.subsample(population.iloc[first_phase()].reset_index(drop=True), rng).assign(**constants)
            for _ in range(N_ESTIMATED)
        ]
        errors = np.array([two_phase_cases.our_errors(data, "fay", 80, seed) for seed, data in enumerate(samples)])
        row = {
            "First phase": case,
            "Variance against the truth": f"{np.mean(errors[:, 0] ** 2) / np.var(means) - 1:+.1%}",
        }
        if shutil.which("Rscript") and cluster == 1:
            gaps = two_phase_cases.our_errors(samples[0], "fay") / two_phase_cases.r_errors(samples[:1]) - 1
            row["Largest gap to R's SE"] = f"{gaps.flat[np.abs(gaps).argmax()]:+.1%}"
        rows.append(row)
    return (
        f"## Two phases\n\nA first phase of {N_FIRST_PHASE} units is cut into three strata by a cheap variable, and "
        "these are subsampled at rates of 20%, 35% and 60%. Calibration is on that variable. The mean variance of a "
        f"mean, from 80 Fay replicates in {N_ESTIMATED} samples, is set against the variance of {N_TRUE:,} estimates; "
        "the Monte Carlo error is about 2.5%. The gap to `twophase` in R is the largest for a mean, "
        "a total and a ratio "
        "in one sample. It is not given for clusters: there R's own estimate is erratic, and can be "
        f"negative.\n\n{markdown_table(pd.DataFrame(rows))}"
    )


def _two_phase_mean(
    x: FloatArray, band: FloatArray, y: FloatArray, calibrated: bool, rng: np.random.Generator
) -> float:
    """Subsample and estimate, without the code that is being checked."""
    stratum = band.astype(np.int64)
    sizes = np.bincount(stratum)
    taken = np.floor(sizes * two_phase_cases.RATES)
    weight = (rank_within(stratum, rng.random(len(x))) < taken[stratum]) * (sizes / taken)[stratum] / len(x)
    centred = x - weight @ x
    slope = (weight * centred) @ y / ((weight * centred) @ centred)
    return float(weight @ y + calibrated * slope * (x.mean() - weight @ x))


def populations(
    draw: Callable[[], tuple[pd.DataFrame, Design]], persons: pd.DataFrame, rng: np.random.Generator
) -> str:
    """`draw` gives a stratified cluster sample of the `persons`."""
    size = rng.uniform(0.05, 0.65, 1_000)
    skewed = rng.gamma(10 * size)

    def by_size() -> tuple[FloatArray, Design]:
        order = rng.permutation(1_000)
        rows = order[np.searchsorted(np.cumsum(size[order]) / size.sum() * 100, rng.random() + np.arange(100))]
        return np.column_stack([np.ones(100), skewed[rows]]), Design.from_codes(weight=size.sum() / size[rows] / 100)

    def clustered() -> tuple[FloatArray, Design]:
        data, design = draw()
        return _moments(data), design

    one_stage = {"mean": (_mean, skewed.mean())}
    totals = _moments(persons).sum(axis=0)
    two_stage = {"mean": (_mean, _mean(totals)), "slope": (_slope, _slope(totals))}
    settings = [
        ("100 of 1,000, by size", by_size, one_stage, count, draws) for count, draws in ((20, 1), (20, 20), (100, 20))
    ]
    rows = []
    for name, sample, statistics, count, draws in [*settings, ("Stratified clusters", clustered, two_stage, 100, 20)]:
        found: dict[str, list[tuple[float, float, float]]] = {statistic: [] for statistic in statistics}
        for _ in range(N_COVERED):
            values, design = sample()
            fpbb = make_replicates(design, Replication(method="fpbb", replicates=count, draws=draws), rng)
            for statistic, (formula, truth) in statistics.items():
                found[statistic].append(_interval(fpbb, formula(fpbb.totals(values).T), truth))
        for statistic, figures in found.items():
            error, variance, covers = np.transpose(figures)
            bias, ratio = error.mean() / error.std(), variance.mean() / error.var()
            rows.append((name, statistic, count, draws, f"{bias:+.2f}", f"{ratio:.2f}", f"{covers.mean():.1%}"))
    columns = [
        "Sample",
        "Statistic",
        "Populations",
        "Draws",
        "Bias, in SEs",
        "Estimated over true variance",
        "Coverage",
    ]
    return (
        f"## Synthetic populations\n\nCoverage of 95% intervals about the mean of the populations, in {N_COVERED:,} "
        "samples a row, with a Monte Carlo error of 0.9 points. The first design is that of Dong, Elliott and "
        "Raghunathan (2014, §6.1), who also found that one draw overstates the variance. The second is that of the "
        "simulations above, for systolic pressure and its slope on age.\n\n"
        + markdown_table(pd.DataFrame(rows, columns=columns))
    )


def _interval(replicates: Replicates, estimates: FloatArray, truth: float) -> tuple[float, float, float]:
    error, variance = estimates.mean() - truth, float(replicates.variance(estimates, estimates.mean()))
    return error, variance, abs(error) <= stdtrit(replicates.df, 0.975) * variance**0.5


def _moments(data: pd.DataFrame) -> FloatArray:
    x, y = data["age"].to_numpy(float), data["systolic_pressure"].to_numpy(float)
    return np.column_stack([np.ones(len(x)), y, x, x * y, x * x])


def _mean(totals: FloatArray) -> FloatArray:
    return totals[1] / totals[0]


def _slope(totals: FloatArray) -> FloatArray:
    count, y, x, xy, xx = totals
    return (xy - x * y / count) / (xx - x * x / count)
