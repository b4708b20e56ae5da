"""Check the variance engine against theory, against R's survey package, and by simulation."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import estimates_validation, variance_weighting
from benchmarks.common import ROOT, markdown_table, real_data, write_report
from sdcaudit.demo.population import make_population
from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.statistics import usable_variables
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.precision.estimate import estimate
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.weighting.reweight import Weighting, reweight
from tests.precision.comparing import compare_precision
from tests.precision.r_cases import relative_differences

REAL_DESIGNS = {
    "nhis_large": DesignSettings(weight="svywt", stratum="stratum", psu="psu"),
    "nhis2024_adult": DesignSettings(weight="wtfa_a", stratum="pstrat", psu="ppsu"),
    "nhanes2017_wide": DesignSettings(weight="WTMEC2YR", stratum="SDMVSTRA", psu="SDMVPSU"),
}
N_SAMPLES = 2_000
CALIBRATED = ["total(employed)", "total(hypertension)", "mean(systolic_pressure)"]
ROUGH = [f"{kind}(income)" for kind in ("median", "gini", "quintile_share", "poverty_rate", "poverty_gap")]


def replicate(design: Design, method: str, rng: np.random.Generator, **options: int) -> Replicates:
    return make_replicates(design, Replication(method=method, **options), rng)


def exactness(rng: np.random.Generator) -> str:
    rows = []
    for name, settings in REAL_DESIGNS.items():
        data = real_data(name)
        design, _ = build_design(data, settings)
        numeric = usable_variables(data.select_dtypes("number"), [settings.weight, *settings.columns])
        row = {"File": name, "Totals": len(numeric)}
        for method in ("jkn", "jk2", "brr", "fay", "boma", "generalised-fay", "generalised-bootstrap"):
            count = {"replicates": nominal_df(design) + 1} if method == "generalised-bootstrap" else {}
            own_rng = np.random.default_rng(0) if method.startswith("generalised") else rng
            replicates = replicate(design, method, own_rng, **count)
            totals = [f"total({column})" for column in numeric]
            table = compare_precision(data, truth=design, masked=replicates, statistics=totals).table
            row[method] = f"{(table['deff_ratio'] - 1).abs().max():.0e} ({replicates.n_replicates})"
        rows.append(row)
    return (
        "## Replicate against Taylor variance\n\nThe largest relative difference over the totals of all numeric "
        "columns, with the number of replicates in brackets: the default, or for the generalised bootstrap the least "
        f"that is exact.\n\n{markdown_table(pd.DataFrame(rows))}"
    )


def agreement_with_r() -> str:
    if not shutil.which("Rscript"):
        return "## Agreement with R\n\nNot measured: R is not installed."
    raw = real_data("nhanes2017_wide").query("WTMEC2YR > 0").dropna(subset="BMXWT")
    names = {"SDMVSTRA": "stratum", "SDMVPSU": "psu", "WTMEC2YR": "weight", "BMXWT": "y", "RIDAGEYR": "x"}
    data = raw[list(names)].rename(columns=names).reset_index(drop=True)
    data = data.assign(
        patchy=raw["INDFMPIR"].to_numpy(),
        event=(raw["BMXBMI"] >= 30).to_numpy(int),
        sex=np.where(pd.factorize(raw["RIAGENDR"], sort=True)[0], "f", "m"),
        group=np.array(list("abc"))[pd.factorize(raw["RIDRETH1"], sort=True)[0] % 3],
        frame=10,
        household=data.groupby(["stratum", "psu", "weight"]).ngroup(),  # The file has no household id.
    )
    with tempfile.TemporaryDirectory() as folder:
        sample, values = Path(folder, "sample.csv"), Path(folder, "values.json")
        data.to_csv(sample, index=False)
        subprocess.run(["Rscript", ROOT / "tests/precision/r_reference.R", sample, values], check=True)
        reference = json.loads(values.read_text(encoding="utf-8"))
    cases = reference["cases"]
    gaps = pd.DataFrame([{**case, "se": np.nan} | relative_differences(data, case) for case in cases])
    gaps["column"] = np.where(gaps["replication"] == "none", "Linearized SE", "Jackknife SE")
    table = gaps.pivot_table("se", "case", "column", "max", sort=False)
    table.insert(0, "Estimate", gaps.groupby("case")["estimate"].max())
    table = table.map("{:.0e}".format, na_action="ignore").rename_axis("Design or weighting").reset_index()
    return (
        f"## Agreement with R\n\nThe largest relative difference from R survey {reference['survey']} in {len(cases)} "
        f"comparisons on {len(data):,} records of nhanes2017_wide: totals, means with missing values, domain means, "
        "ratios, and linear and logistic coefficients; in the plain case also proportions, a formula of totals and "
        "the estimate of a quantile. R linearizes raking and bounded GREG by another definition, so those errors are "
        f"compared through the jackknife.\n\n{markdown_table(table)}"
    )


def draw(persons: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, Design]:
    """Draw two areas a stratum by size and 25 persons in each, all with replacement, so that Taylor is unbiased."""
    stratum, area = persons["stratum"].to_numpy(), persons["psu"].to_numpy()
    strata, starts, sizes = np.unique(stratum, return_index=True, return_counts=True)
    drawn = area[np.repeat(starts, 2) + rng.integers(np.repeat(sizes, 2))]
    first, last = (np.repeat(np.searchsorted(area, drawn, side), 25) for side in ("left", "right"))
    psu = np.arange(len(first)) // 25
    design = Design.from_codes(weight=np.repeat(sizes / 50, 50), stratum=np.repeat(strata, 50), psu=psu)
    return persons.iloc[rng.integers(first, last)], design


def make_persons(rng: np.random.Generator) -> pd.DataFrame:
    columns = ["stratum", "psu", "sex", "age", "age_group", "employed", "hypertension", "systolic_pressure", "income"]
    persons = make_population(rng).persons[columns].sort_values(["stratum", "psu"])
    return persons.assign(psu=persons.groupby(["stratum", "psu"]).ngroup())


def sampling_simulations(persons: pd.DataFrame, rng: np.random.Generator) -> list[str]:
    counts = {f"{sex}*{age}": size for (sex, age), size in persons.value_counts(["sex", "age_group"]).items()}
    weighting = Weighting(poststratify="sex,age_group", totals={"sex*age_group": counts})
    calibrated, rough = [], []
    for _ in range(N_SAMPLES):
        data, design = draw(persons, rng)
        jackknife = replicate(design, "jkn", rng)
        redone = reweight(jackknife, data, weighting)
        frozen = replace(jackknife, weight=redone.weight, base=redone.weight)
        calibrated.append(
            {
                "Jackknife, frozen": calibrated_figures(data, frozen),
                "Jackknife, redone": calibrated_figures(data, redone),
                "Linearized": estimate(data, design, CALIBRATED, weighting=weighting).table,
            }
        )
        fay = replicate(design, "fay", rng)
        rough.append({"Linearized": estimate(data, design, ROUGH).table, "Fay": estimate(data, fay, ROUGH).table})
    return [
        f"## Calibration must be redone in every replicate\n\n{N_SAMPLES:,} samples of {len(data):,} persons from the "
        f"synthetic population, two PSUs in each of {design.n_strata} strata, poststratified by sex and age group. "
        "The table gives the relative bias of each variance estimator. A row's figures share a Monte Carlo error of "
        f"about {(2 / N_SAMPLES) ** 0.5:.0%}. Yung and Rao (1996) found the same pattern.\n\n{bias_table(calibrated)}",
        "## Quantiles, inequality and poverty\n\nThe relative bias of the variance on the same samples, without "
        f"calibration.\n\n{bias_table(rough)}",
    ]


def calibrated_figures(data: pd.DataFrame, replicates: Replicates) -> pd.DataFrame:
    """Return what `estimate` gives for CALIBRATED, without its slower degrees of freedom."""
    values = data[["employed", "hypertension", "systolic_pressure"]].assign(count=1).to_numpy(float)
    totals = np.vstack([replicates.weight @ values, replicates.totals(values)])
    figures = np.column_stack([totals[:, :2], totals[:, 2] / totals[:, 3]])
    errors = np.sqrt(replicates.variance(figures[1:], figures[0]))
    return pd.DataFrame({"statistic": CALIBRATED, "estimate": figures[0], "se": errors})


def bias_table(samples: list[dict[str, pd.DataFrame]]) -> str:
    table = {}
    for name in samples[0]:
        figures = pd.concat([sample[name] for sample in samples]).assign(variance=lambda rows: rows["se"] ** 2)
        groups = figures.groupby("statistic", sort=False)
        table[name] = (groups["variance"].mean() / groups["estimate"].var() - 1).map("{:+.1%}".format)
    return markdown_table(pd.DataFrame(table).rename_axis("Statistic").reset_index())


def degrees_of_freedom(rng: np.random.Generator) -> str:
    n_strata, n_simulated = 60, 20_000
    stratum = np.repeat(np.arange(n_strata), 2)
    truth = Design.from_codes(weight=rng.lognormal(0, 0.4, n_strata)[stratum], stratum=stratum)
    combined = Design.from_codes(weight=truth.weight, stratum=stratum % 15, psu=truth.psu % 2)
    schemes = {
        "jkn": replicate(truth, "jkn", rng),
        "fay": replicate(truth, "fay", rng),
        "fay on 15 combined strata": replicate(combined, "fay", rng),
        "delete-a-group, 20 groups": replicate(truth, "delete-a-group", rng, replicates=20),
        "bootstrap, 50 replicates": replicate(truth, "bootstrap", rng, replicates=50),
        "sdr, 40 replicates": replicate(truth, "sdr", rng, replicates=40),
    }
    y = rng.normal(size=(truth.n_records, n_simulated))
    data = pd.DataFrame(y[:, :500]).add_prefix("y")
    rows = []
    for name, replicates in schemes.items():
        variances = replicates.variance(replicates.totals(y), truth.weight @ y)
        result = compare_precision(data, truth=truth, masked=replicates, statistics=[f"total({c})" for c in data])
        by_statistic = result.table["masked_effective_df"].median()
        rows.append((name, replicates.df, result.least_df, by_statistic, 2 * variances.mean() ** 2 / variances.var()))
    columns = ["Replicates", "Nominal", "Effective, by design", "Effective, for a statistic (median)", "Simulated"]
    return (
        f"## Effective degrees of freedom\n\n{n_strata} strata of uneven size, two PSUs each, with normal PSU totals. "
        f"The simulated df is 2 over the relative variance of the variance estimate in {n_simulated:,} samples. The df "
        "for a statistic is estimated from one sample at a time, and the median is over 500 of them.\n\n"
        + markdown_table(pd.DataFrame(rows, columns=columns), digits=1)
    )


def main() -> None:
    rng = np.random.default_rng(1)
    sections = [exactness(rng), agreement_with_r(), estimates_validation.section()]
    sections += [*sampling_simulations(make_persons(rng), rng), degrees_of_freedom(rng)]
    write_report("variance_validation", "Validation of the variance engine", *sections, *weighting_sections())


def weighting_sections() -> Iterator[str]:
    yield variance_weighting.propensities(np.random.default_rng(2))
    yield variance_weighting.two_phases(np.random.default_rng(3))
    rng = np.random.default_rng(4)
    persons = make_persons(rng)
    yield variance_weighting.populations(lambda: draw(persons, rng), persons, rng)


if __name__ == "__main__":
    main()
