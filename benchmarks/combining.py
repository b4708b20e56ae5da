"""Combining strata on generated populations, in the manner of Lu's Tables 4.2 to 4.4."""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import markdown_table, timed, write_report
from sdcaudit.arrays import group_sums
from sdcaudit.masking.combining.table import combine_strata

N_STRATA = 2167
POWERS = {"1": 1.1, "2": 1.0, "3": 0.75, "extreme": 2.0}
SAMPLES = 10_000


def domain_weights(power: float) -> pd.DataFrame:
    """Return W_hk for a made-up survey shaped like the 1995 NHIS: many small metropolitan strata, few large rural."""
    rng = np.random.default_rng(1995)
    rural = rng.random(N_STRATA) < 0.045
    size = np.where(rural, rng.lognormal(0.9, 0.35, N_STRATA), rng.lognormal(0, 0.55, N_STRATA)) ** power
    region = rng.choice(4, N_STRATA, p=[0.2, 0.24, 0.35, 0.21])
    shares = {"National": 1, **{f"Region {code + 1}": region == code for code in range(4)}}
    shares |= {"Poverty": rng.beta(2, 12, N_STRATA), "Nonwhite": rng.beta(1, 4.5, N_STRATA)}
    shares |= {"Hispanic": rng.beta(0.3, 2.5, N_STRATA), "MSA": ~rural, "Non-MSA": rural}
    return pd.DataFrame({name: size * share for name, share in shares.items()})


def attained_df(a: pd.DataFrame, n_groups: int) -> tuple[pd.DataFrame, float]:
    """Return each algorithm's df by domain beside the bounds, and the seconds that the default took."""

    def df(columns: list[str], **options: object) -> pd.Series:
        group = combine_strata(a[columns], groups=n_groups, **options).group
        return a.sum() ** 2 / (a.groupby(group).sum() ** 2).sum()

    everything, as_published = list(a), {"polish": False, "min_strata": 1}
    seconds, default = timed(lambda: combine_strata(a, groups=n_groups).domains.set_index("domain"))
    table = {
        "SAOA": df(["National"], algorithm="saoa"),
        "A1": df(["National"], **as_published),
        "SAOA₂": df(everything, algorithm="saoa"),
        "A3": df(everything, **as_published),
        "A4": df(everything, algorithm="lpt-equal", **as_published),
        "Default": default["df"],
        "Minimum": df(everything, objective="minimum"),
        "Tight bound": default["upper_bound"],
        "Lemma 3.1": default["simple_bound"],
        "Uncombined": default["uncombined_df"],
    }
    return pd.DataFrame(table), seconds


def error_rates(weights: pd.DataFrame) -> pd.DataFrame:
    """Sample two skewed PSU means from every stratum, and count how often 90% intervals miss on either side."""
    rng = np.random.default_rng(0)
    groupings = {count: combine_strata(weights**2, groups=count, min_strata=1) for count in (30, 50, 70, N_STRATA)}
    draws = rng.gamma(4, size=(2, N_STRATA, SAMPLES)).astype(np.float32) - 4
    mean, half_difference = draws.mean(axis=0), (draws[0] - draws[1]) / 2
    rows = []
    for domain, weight in weights.items():
        error, parts = weight.to_numpy() @ mean, weight.to_numpy()[:, None] * half_difference
        true_variance = 2 * np.sum(weight**2)
        for count, grouping in groupings.items():
            variance = np.sum(group_sums(grouping.group.to_numpy() - 1, parts, count) ** 2, axis=0)
            reach = stats.t.ppf(0.95, grouping.domains.set_index("domain")["df"][domain]) * np.sqrt(variance)
            rows.append(
                {
                    "Domain": domain,
                    "Groups": "uncombined" if count == N_STRATA else count,
                    "Lower %": 100 * np.mean(error > reach),
                    "Upper %": 100 * np.mean(error < -reach),
                    "Relative bias %": 100 * (variance.mean() / true_variance - 1),
                    "Instability": np.sqrt(np.mean((variance / true_variance - 1) ** 2)),
                    "Length": reach.mean() / (stats.norm.ppf(0.95) * np.sqrt(true_variance)),
                }
            )
    return pd.DataFrame(rows)


def main() -> None:
    results = {
        (name, count): attained_df(domain_weights(power) ** 2, count)
        for name, power in POWERS.items()
        for count in (50, 70)
    }
    means = pd.DataFrame(
        {"Population": name, "Groups": count, **df.mean()}
        | {"Default, % of tight bound": 100 * df["Default"].mean() / df["Tight bound"].mean(), "Seconds": seconds}
        for (name, count), (df, seconds) in results.items()
    )
    minima = pd.DataFrame(
        {"Population": name, "Groups": count, **df.min()} for (name, count), (df, _) in results.items()
    )
    rates = error_rates(domain_weights(1))
    tails = rates.loc[rates["Groups"] != "uncombined", ["Lower %", "Upper %"]].to_numpy()
    write_report(
        "combining",
        "Combining strata",
        f"{N_STRATA:,} generated two-PSU strata with 10 domains, shaped like the 1995 NHIS of Lu (2004, §4.3). As "
        "there, populations 1 and 3 raise the stratum sizes of population 2 to the powers 1.1 and 0.75. The extreme "
        "one squares them, so that a few strata dominate and the bounds of all domains cannot be met at once.",
        "SAOA and A1 "
        "look at the national domain alone (his Table 4.2); SAOA₂, A3 and A4 at all ten (Table 4.3). Default is A3 "
        "polished, with at least two strata in a group. Minimum is the same with `objective = minimum`.",
        "## Mean effective df over the domains",
        markdown_table(means, digits=1),
        "On the NHIS itself, Lu has 192 uncombined; in 50 groups, 39 for SAOA₂, 48 for A3 and 50 for Lemma 3.1.",
        "## Effective df of the worst domain",
        markdown_table(minima, digits=1),
        "## Tail error rates",
        f"{SAMPLES:,} samples from population 2, with gamma-distributed PSU means (skewness 1). Intervals take t at "
        "the effective df. The nominal rate is 5% in each tail, with a simulation error of 0.2. With combined strata "
        f"the rates run from {tails.min():.1f} to {tails.max():.1f}%; in Lu's Table 4.4 they run from 4.5 to 7.0%. "
        "The table has the means over the ten domains.",
        markdown_table(rates.groupby("Groups", sort=False).mean(numeric_only=True).reset_index(), digits=2),
    )


if __name__ == "__main__":
    main()
