"""The risk estimates against known populations, on the keys alone and with geography."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import binom

from benchmarks.common import markdown_table, write_report
from benchmarks.risk_populations import blurred_adult, held_out_populations, tuning_populations
from sdcaudit.protection.suppression.search import suppress
from sdcaudit.protection.suppression.targets import Target
from sdcaudit.risk.assess import NEGATIVE_BINOMIAL
from sdcaudit.risk.fit import fit_risk
from sdcaudit.risk.geography import Geography, geography_risk, keys_alone_risk
from sdcaudit.risk.released import as_released
from sdcaudit.risk.settings import RiskSettings
from tests.risk.assessing import assess_risk
from tests.risk.known_population import (
    all_matches,
    all_matches_in_areas,
    counts_of_uniques,
    group_sizes,
    intruder_matches,
)

SEED = 2008
EVERY_RECORD_SAMPLES, NOISE_SAMPLES = 3, 6
HELD_OUT_SAMPLES, TUNING_SAMPLES, HARD_SAMPLES = 6, 2, 8
MOVED, KS = 0.3, (1, 2, 5)
# The cells that random keys must form in the population before the area is added: few, some and many.
AREA_CELLS = (60, 300, 1_500)
OTHERS = ("Skinner-Shlomo search", "Main effects", NEGATIVE_BINOMIAL, "Poisson-gamma")


def scored(truth, value, low, high):
    return {
        "truth": truth,
        "error": value / truth - 1,
        "width": (high - low) / 2 / truth,
        "covered": low <= truth <= high,
    }


def over_all_records(fit, sample, estimate, truth):
    """Score the matches over every record, as sampled and after strict suppression."""
    keys, rows = list(fit.keys.names), []
    for k in KS:
        shown = suppress(fit.keys.codes, fit.weight, Target(k), np.ones(len(keys)), wildcard=True, strict=True)
        released = sample[keys].mask(shown.T == 0)
        found = estimate(as_released(fit, released))
        step = "None" if k == 1 else f"k = {k}"
        rows.append({"Suppression": step} | scored(truth(released), found.all_matches, found.all_low, found.all_high))
    return rows


def best_possible_error(people, sample, keys, fraction):
    """Return the error of an oracle that knows the size of every cell in the population, and E(1/F) for each f."""
    population = group_sizes(people, keys)
    sizes, n_people = np.unique(population, return_counts=True)
    f, n_records = np.unique(group_sizes(sample, keys), return_counts=True)
    odds = n_people / sizes * binom.pmf(f[:, None], sizes, fraction)
    return n_records @ (odds @ (1 / sizes) / odds.sum(axis=1)) / (1 / population[sample.index]).sum() - 1


def noise_table(populations, rng):
    """Set the error over every record beside the oracle's, in samples with equal weights."""
    rows = []
    for population, number in product(populations, range(NOISE_SAMPLES)):
        people = population.people
        for fraction in population.fractions:
            keys = population.random_keys(rng, min(max(len(people) // 30, 2_000), 20_000) / 4 ** (number % 3))
            sample = population.draw(rng, keys, fraction, unequal=False)
            settings = RiskSettings(keys=keys, missing="category")
            found = fit_risk(sample, "weight", settings, rng).totals.all_matches.value
            truth = (1 / group_sizes(people, keys)[sample.index]).sum()
            rows.append({"sdcaudit": found / truth - 1, "Oracle": best_possible_error(people, sample, keys, fraction)})
    errors = pd.DataFrame(rows).abs()
    shares = {"Mean absolute error": errors.mean(), "Root mean square": (errors**2).mean() ** 0.5}
    shares = pd.DataFrame(shares | {"Within 10%": (errors <= 0.1).mean()}).map("{:.1%}".format)
    return markdown_table(shares.assign(Cases=len(errors)).rename_axis("Estimator").reset_index())


def every_record(populations, n_samples, rng):
    """Return the samples for the figure that the policy judges. Keys are drawn as for τ2."""
    rows = []
    for population, number in ((each, number) for each in populations for number in range(n_samples)):
        people = population.people
        for fraction in population.fractions:
            keys = population.random_keys(rng, min(max(len(people) // 30, 2_000), 20_000) / 4 ** (number % 3))
            sample, settings = population.draw(rng, keys, fraction, unequal=number % 2 == 1), RiskSettings(keys=keys)
            fit = fit_risk(sample, "weight", settings, rng)
            found = over_all_records(fit, sample, keys_alone_risk, partial(all_matches, people, keys=keys))
            rows += [{"Intruder": "Keys alone"} | row for row in found]
        for shape in population.area_samples:
            keys, sample = population.random_keys(rng, AREA_CELLS[number % 3]), population.draw_areas(rng, *shape)
            settings, psu = RiskSettings(keys=keys, psu_probability="psu_probability"), sample["psu"].to_numpy()
            cluster = np.where(rng.random(len(psu)) < MOVED * (number % 2), rng.permutation(psu), psu)
            fit = fit_risk(sample, "weight", settings, rng)
            estimate = partial(geography_risk, geography=Geography("", cluster, psu))
            truth = partial(all_matches_in_areas, people, keys=keys, cluster=cluster)
            rows += [{"Intruder": "With geography"} | row for row in over_all_records(fit, sample, estimate, truth)]
    return pd.DataFrame(rows)


def on_keys(population, keys, fraction, rng, *, unequal=False, missing="category"):
    sample = population.draw(rng, keys, fraction, unequal=unequal)
    result = assess_risk(sample, RiskSettings(keys=keys, missing=missing), rng)
    counts = counts_of_uniques(population.people, sample, keys, missing)
    row = scored((1 / counts).sum(), result.expected_matches, *result.expected_matches_interval)
    low, high = result.population_uniques_interval
    others = result.estimators.set_index("estimator")["expected_matches"].reindex(OTHERS) / row["truth"] - 1
    return [row | {"τ1 covered": low <= (counts == 1).sum() <= high} | others.to_dict()]


def with_areas(population, keys, shape, rng):
    sample = population.draw_areas(rng, *shape)
    settings = RiskSettings(keys=keys, missing="category", psu_probability="psu_probability")
    fit, psu = fit_risk(sample, "weight", settings, rng), sample["psu"].to_numpy()
    rows = []
    for cluster in (psu, np.where(rng.random(len(psu)) < MOVED, rng.permutation(psu), psu)):
        found = geography_risk(fit, Geography("", cluster, psu))
        truth = intruder_matches(population.people, sample, keys, cluster)
        rows.append(scored(truth, found.expected_matches, found.low, found.high))
    return rows


def labelled(rows, population, sample):
    return [{"Population": population.name, "Sample": sample} | row for row in rows]


def run(populations, n_samples, rng):
    """Return the samples on the keys alone and those with geography. Every sample has keys of its own."""
    alone, areas = [], []
    for population, number in ((each, number) for each in populations for number in range(n_samples)):
        for fraction in population.fractions:
            keys = population.random_keys(
                rng, min(max(len(population.people) // 30, 2_000), 20_000) * (1 + number % 3 / 2)
            )
            options = {"unequal": number % 2 == 1, "missing": "any" if number % 3 == 2 else "category"}
            alone += labelled(on_keys(population, keys, fraction, rng, **options), population, f"{fraction * 100:g}%")
        for shape in population.area_samples:
            keys = population.random_keys(rng, AREA_CELLS[number % 3])
            areas += labelled(with_areas(population, keys, shape, rng), population, "{} × {}".format(*shape))
    return pd.DataFrame(alone), pd.DataFrame(areas)


def figures(samples):
    return {
        "Cases": len(samples),
        "Mean truth": samples["truth"].mean(),
        "Mean absolute error": f"{samples['error'].abs().mean():.1%}",
        "Bias": f"{samples['error'].mean():+.1%}",
        "Lowest": f"{samples['error'].min():+.0%}",
        "Within 10%": f"{(samples['error'].abs() <= 0.1).mean():.0%}",
        "Interval half-width": f"{samples['width'].mean():.0%}",
        "Covered": f"{samples['covered'].mean():.0%}",
    }


def table(samples, by):
    rows = [dict(zip(by, label, strict=True)) | figures(group) for label, group in samples.groupby(by, sort=False)]
    return markdown_table(pd.DataFrame(rows), digits=0)


def hard_cases(maryland, rng):
    blurred, rows = blurred_adult(rng), []
    for number in range(HARD_SAMPLES):
        found = with_areas(maryland, ["Hispanic", "Gender", "Age"], (30, 100), rng)
        rows += labelled(found, maryland, "30 × 100, with geography and 3 keys")
        if number < TUNING_SAMPLES:
            rows += labelled(on_keys(blurred, blurred.keys.split(), 0.002, rng), blurred, "0.2%, 8 keys")
    return pd.DataFrame(rows)


def main():
    rngs = np.random.default_rng(SEED).spawn(7)
    tuning = list(tuning_populations(rngs[0]))
    held_out = list(held_out_populations(rngs[1]))
    every = every_record(held_out, EVERY_RECORD_SAMPLES, rngs[5])
    alone, areas = run(held_out, HELD_OUT_SAMPLES, rngs[2])
    tuned_alone, tuned_areas = run(tuning, TUNING_SAMPLES, rngs[3])
    parts = {
        ("Held out", "Keys alone"): alone,
        ("Held out", "With geography"): areas,
        ("Tuning", "Keys alone"): tuned_alone,
        ("Tuning", "With geography"): tuned_areas,
    }
    both = pd.concat(parts, names=["Populations", "Intruder", None]).reset_index()
    compared = alone.dropna(subset=list(OTHERS))[["error", *OTHERS]].rename(columns={"error": "Recommended"})
    errors = pd.DataFrame({"Mean absolute error": compared.abs().mean(), "Bias": compared.mean()}).map("{:.1%}".format)
    write_report(
        "risk_validation",
        "Risk estimates against the truth",
        "Each file is treated as a population and sampled, so the true expected matches τ2 are known. Every sample has "
        "keys drawn at random. The model's priors were chosen on the tuning populations: Adult, Maryland, the demo's, "
        "two NHIS files and NHANES II. The held-out populations had no part in that. Covered is the share of 95% "
        "intervals that hold the truth, and Lowest the worst understatement.",
        table(both, ["Populations", "Intruder"]),
        "## Held out, over every record",
        "The policy judges Σ 1/F over all records, unique or not. Suppression is strict, and a blank matches all. "
        f"With geography, every second sample has {MOVED:.0%} of its records in a wrong cluster, where they keep the "
        "risk on the keys alone.",
        table(every, ["Intruder", "Suppression"]),
        "Part of that error is luck: no sample shows which of its uniques are unique in the population. An oracle "
        "shows how much. It knows the size of every cell in the population, and gives each record the mean 1/F of "
        "those with its sample count. These samples have equal weights and no suppression.",
        noise_table(held_out, rngs[6]),
        "## Held out, on the keys alone",
        "Half the samples have unequal weights, and a third take a missing value to match any. NHANES waves pools four "
        "waves from 1999 to 2018; RECS and IHSN are household files; Towns is a simulated mixture of a million people. "
        f"The interval of the population uniques τ1 held the truth in {alone['τ1 covered'].mean():.0%} of samples.",
        table(alone, ["Population", "Sample"]),
        f"Other estimators, on the {len(compared)} samples that all of them can fit:",
        markdown_table(errors.rename_axis("Estimator").reset_index()),
        "## Held out, with geography",
        "A simulated intruder holds everyone's keys and PSU, names each cluster as the PSU that most of its records "
        "come from, and matches the records that are unique there. A sample has so many PSUs × persons, and gives two "
        f"cases: with its true PSUs as clusters, and with {MOVED:.0%} of its records moved at random.",
        table(areas, ["Population", "Sample"]),
        "## Where the estimate is weakest",
        "In these tuning populations people come in lumps with the same keys, which a small sample hardly shows. "
        "Maryland's rare groups live in lumps of about seven, and Blurred Adult has about 18 exact copies of every "
        "Adult record. The estimate counts on lumps only where the sample favours them, so it errs on the high side.",
        table(hard_cases(next(each for each in tuning if each.name == "Maryland"), rngs[4]), ["Population", "Sample"]),
    )


if __name__ == "__main__":
    main()
