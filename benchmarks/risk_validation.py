"""The risk estimates against known populations, geography against an intruder, and suppression against the optimum."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, real_data, write_report
from benchmarks.risk_populations import ADULT_5, ADULT_6, Case, NationalCase, draw_areas
from benchmarks.risk_truth import fewest_suppressions, intruder_matches
from sdcaudit.demo.population import make_population
from sdcaudit.demo.survey import draw_sample
from sdcaudit.design import Design
from sdcaudit.masking.methods import MaskingStep, apply_step
from sdcaudit.protection.suppression.search import suppress
from sdcaudit.protection.suppression.targets import Target
from sdcaudit.risk.assess import RECOMMENDED, assess_risk
from sdcaudit.risk.geography import Geography
from sdcaudit.risk.settings import RiskSettings

SEED = 2008
ADULT_SAMPLES, OTHER_SAMPLES, AREA_SAMPLES, SMALL_FILES = 10, 5, 4, 8
SWAP_RATE = 0.3
NATIONAL_KEYS = ["age", "stratum", "education", "sex", "marital_status", "household_size"]


def adult_cases(adult):
    return [
        Case("Adult", adult, keys, fraction, unequal)
        for unequal in (False, True)
        for keys in (ADULT_5, ADULT_6)
        for fraction in (0.05, 0.1)
    ]


def other_cases(adult, maryland, synthetic, nation):
    household_keys = ["age", "region", "education", "sex", "marital_status", "household_size"]
    nhis_keys = ["age.grp", "sex", "hisp", "race", "educ", "inc.grp", "doing.lw"]
    return [
        Case("Adult", adult, ["age", "education", "hours-per-week"], 0.2),
        Case("Adult", adult, [*ADULT_6, "workclass", "relationship"], 0.01),
        Case("Adult, missing matches any", adult, [*ADULT_5, "workclass"], 0.05, missing="any"),
        NationalCase("Adult blurred, 10 million", adult, [*ADULT_6, "workclass", "native-country"], 0.0005),
        Case("Synthetic", synthetic, household_keys, 0.01),
        Case("Synthetic", synthetic, household_keys, 0.02, unequal=True),
        Case("Synthetic, 2 million", nation, NATIONAL_KEYS, 0.001),
        Case("NHIS extract", real_data("nhis_large"), nhis_keys, 0.1),
        Case("NHIS 2024", real_data("nhis2024_adult"), ["agep_a", "pstrat", "sex_a", "vision"], 0.1, unequal=True),
        Case("NHANES II", real_data("nhanes2_brr"), ["age", "region", "smsa", "houssiz", "sex", "race"], 0.2),
        Case("Maryland", maryland, ["TRACT", "BLKGROUP", "Hispanic", "Gender", "Age"], 0.05),
        Case("Maryland", maryland, ["psu", "Hispanic", "Gender", "Age", "ins.cov", "hosp.stay"], 0.02),
    ]


def one_sample(case, rng):
    sample, true_counts = case.draw(rng)
    result = assess_risk(sample, "weight", RiskSettings(keys=case.keys, missing=case.missing), rng)
    counts = true_counts(sample[result.records["fk"] == 1])
    row = {"θ error": result.correct_match_rate * counts.mean() - 1}
    for tau, name, truth in (
        ("τ1", "population_uniques", (counts == 1).sum()),
        ("τ2", "expected_matches", (1 / counts).sum()),
    ):
        low, high = getattr(result, f"{name}_interval")
        row |= {tau: truth, f"{tau} covered": low <= truth <= high, f"{tau} width": (high - low) / 2 / max(truth, 1)}
        row |= {f"{tau} {estimator}": value for estimator, value in result.estimators[["estimator", name]].to_numpy()}
    return row | {"τ2 error": result.expected_matches / row["τ2"] - 1}


def run(cases, n_samples, rng):
    """Return a row per sample, indexed by the case."""
    frames = {}
    for case in cases:
        label = (case.name, len(case.keys), f"{case.fraction * 100:g}%", "unequal" if case.unequal else "equal")
        frames[label] = pd.DataFrame([one_sample(case, rng) for _ in range(n_samples)])
    return pd.concat(frames, names=["Population", "Keys", "Fraction", "Weights", "sample"]).droplevel("sample")


def percent(shares, sign=""):
    return shares.map(lambda share: f"{share:{sign}.1%}")


def by_case(values):
    return values.groupby(level=list(range(values.index.nlevels)), sort=False)


def accuracy_table(samples):
    cases, error = by_case(samples), samples["τ2 error"]
    columns = {
        "True τ2": cases["τ2"].mean(),
        "Mean absolute error": percent(by_case(error.abs()).mean()),
        "Bias": percent(by_case(error).mean(), "+"),
        "Interval half-width": percent(cases["τ2 width"].mean()),
    }
    for tau in ("τ2", "τ1"):
        columns[f"{tau} covered"] = cases[f"{tau} covered"].agg(lambda hits: f"{hits.sum()} of {len(hits)}")
    columns["Bias of θ"] = percent(cases["θ error"].mean(), "+")
    return markdown_table(pd.DataFrame(columns).reset_index(), digits=0)


def estimator_table(samples, tau):
    names = (RECOMMENDED, "Skinner-Shlomo search", "Main effects", "Negative binomial", "Poisson-gamma")
    means = by_case(samples[[tau, *(f"{tau} {name}" for name in names)]]).mean()
    return markdown_table(means.set_axis(["Truth", *names], axis=1).reset_index(), digits=0)


def summary(samples):
    return (
        f"mean absolute error **{samples['τ2 error'].abs().mean():.1%}**; the 95% interval covered τ2 in "
        f"{samples['τ2 covered'].mean():.0%} of {len(samples)} samples, and τ1 in {samples['τ1 covered'].mean():.0%}"
    )


def geography_table(maryland, synthetic, rng):
    from_maryland = partial(draw_areas, maryland, n_psus=30, n_persons=100)
    from_synthetic = partial(draw_sample, synthetic)
    cases = [
        ("Synthetic", synthetic.persons, from_synthetic, "region,sex,age,education,marital_status"),
        ("Synthetic", synthetic.persons, from_synthetic, "sex,age_group,education,marital_status,household_size"),
        ("Synthetic", synthetic.persons, from_synthetic, "sex,age_group,education"),
        ("Maryland", maryland, from_maryland, "Hispanic,Gender,Age,ins.cov,hosp.stay"),
        ("Maryland", maryland, from_maryland, "Hispanic,Gender,Age"),
    ]
    rows = []
    for name, people, draw, keys in cases:
        settings = RiskSettings(keys=keys, psu_probability="psu_probability")
        for _ in range(AREA_SAMPLES):
            sample = draw(rng)
            design = Design.from_codes(weight=sample["weight"].to_numpy(), psu=sample["psu"].to_numpy(dtype=int))
            step = MaskingStep(method="sequential-swap", rate=SWAP_RATE, variables=settings.keys)
            clusters = {"unmasked": design.psu, "swapped": apply_step(design, sample, step, rng).design.psu}
            geographies = [Geography(label, cluster, design.psu) for label, cluster in clusters.items()]
            found = assess_risk(sample, "weight", settings, rng, geographies=geographies).geography
            for row in found.iloc[1:].itertuples():
                truth = intruder_matches(people, sample, list(settings.keys), clusters[row.label])
                figures = (
                    found["expected_matches"][0],
                    truth,
                    row.expected_matches,
                    abs(row.expected_matches / truth - 1),
                )
                rows.append((name, keys.replace(",", ", "), row.label, *figures, row.low <= truth <= row.high))
    columns = ["Population", "Keys", "Weights", "Keys alone", "Intruder", "Predicted", "Mean absolute error", "Covered"]
    table = pd.DataFrame(rows, columns=columns).groupby(columns[:3], sort=False).mean()
    table["Mean absolute error"] = percent(table["Mean absolute error"])
    table["Covered"] = table["Covered"].map(lambda share: f"{share * AREA_SAMPLES:.0f} of {AREA_SAMPLES}")
    return markdown_table(table.reset_index(), digits=1)


def suppressions(codes, k):
    """Return the number of blanks in one file: the two optima, then by default and under `strict`."""
    solve = partial(suppress, codes, np.ones(codes.shape[1]), Target(k), np.ones(len(codes)), wildcard=True)
    strict = solve(strict=True) == 0
    return (
        fewest_suppressions(codes, k),
        fewest_suppressions(codes, k, strict.sum(axis=0)),
        (solve() == 0).sum(),
        strict.sum(),
    )


def suppression_table(rng):
    rows = []
    for n, n_keys, n_values, k in ((10, 3, 3, 2), (10, 3, 3, 3), (16, 3, 3, 2), (16, 4, 2, 3), (12, 2, 6, 3)):
        counts = [suppressions(codes, k) for codes in rng.integers(1, n_values + 1, (SMALL_FILES, n_keys, n))]
        rows.append((n, n_keys, k, *np.mean(counts, axis=0)))
    columns = ["Records", "Keys", "k", "Optimum", "Optimum, no decoys", "Default", "Strict"]
    return markdown_table(pd.DataFrame(rows, columns=columns), digits=1)


def main():
    rngs = np.random.default_rng(SEED).spawn(5)
    adult, maryland = real_data("adult_uci"), real_data("md_area_pop").rename(columns={"PSU": "psu"})
    synthetic = make_population(rngs[0])
    nation = make_population(rngs[0], n_strata=40, areas_per_stratum=36).persons[NATIONAL_KEYS]
    on_adult = run(adult_cases(adult), ADULT_SAMPLES, rngs[1])
    on_others = run(other_cases(adult, maryland, synthetic.persons, nation), OTHER_SAMPLES, rngs[2])
    everything = pd.concat([on_adult, on_others])
    write_report(
        "risk_validation",
        "Risk estimates against the truth",
        "Each file is treated as a population and sampled repeatedly, so that the population count F of every sample "
        "unique is known. τ1 is the number with F = 1, and τ2, the expected correct matches, is the sum of 1/F. "
        "Unequal probabilities vary sixfold with two keys, times log-normal noise (σ = 0.5). Missing is a category "
        "unless a row says otherwise. The priors of the recommended estimator were set while looking at other samples "
        "from most of these populations, so expect somewhat larger errors elsewhere.",
        "## The recommended estimate",
        f"On the Adult file (targets: 5% with equal and 10% with unequal probabilities): {summary(on_adult)}. "
        f"The five keys are {', '.join(ADULT_5)}; the sixth is {ADULT_6[-1]}. θ is the Skinner-Elliot rate.",
        accuracy_table(on_adult),
        f"On other populations and keys: {summary(on_others)}. The blurred population is a mixture with known cell "
        "probabilities: each person copies an Adult record, and takes each key from another with probability 0.1. "
        "So even its oddest people have about 90 copies, and Maryland's artificial persons come in lumps of about "
        "seven with the same keys and block group. A small sample hardly shows such lumps, and the risk is overstated.",
        accuracy_table(on_others),
        "## Every estimator",
        "Mean τ2 over the samples. A blank is a table too large for the dense fits, or a missing rule that they lack.",
        estimator_table(everything, "τ2"),
        "Mean τ1.",
        estimator_table(everything, "τ1"),
        "## Geography against a simulated intruder",
        "The intruder holds the whole population's keys and PSUs, names each cluster as the PSU that most of its "
        "records come from, and matches the records that are unique there. The target is 20%. Samples have 60 PSUs "
        "with whole households (synthetic) or 30 PSUs with 100 persons each (Maryland). The swap is sequential, at a "
        f"rate of {SWAP_RATE}, and steered by the keys, so it mostly exchanges records that look alike.",
        geography_table(maryland, synthetic, rngs[3]),
        "With three keys in Maryland the prediction misses the target, on the cautious side. Its few matches come from "
        "rare cells, whose counts a sample of 100 a PSU hardly shows.",
        "## Suppression against the optimum",
        f"Mean values suppressed in {SMALL_FILES} small random files of each shape. "
        "The optima come from a 0-1 programme. "
        "The first mostly blanks k − 1 records wholly, as decoys that match everyone and protect nobody. The second "
        "blanks no more values in a record than it would need by itself, which is the limit that sdcaudit keeps to. "
        "Strict suppression is the exact optimum of its own, harder problem, which the tests check by enumeration.",
        suppression_table(rngs[4]),
    )


if __name__ == "__main__":
    main()
