"""Try the intruders on real files, on successive differences, and on sdcaudit's own maskings."""

import numpy as np
import pandas as pd

from benchmarks import agency_weights as agency
from benchmarks.common import markdown_table, real_data, write_report
from benchmarks.intruder_cases import REMADE, SUPPLIED, attack_remade, attack_supplied
from sdcaudit.attack.intruders.sort_order import adjacent_share, recover_places
from sdcaudit.attack.ratios import ratios_of
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import AttackSettings, run_attack
from sdcaudit.demo.population import make_population
from sdcaudit.demo.survey import draw_sample
from sdcaudit.design import Design
from sdcaudit.masking.methods import MaskingStep, apply_step
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.schemes.hadamard import hadamard

N_RUNS = 3
SHOWN = {
    "blind_clustering": "Blind",
    "crossing": "Crossing",
    "sorting": "Sorting",
    "unswapping": "Un-swapping",
    "naming_areas": "Naming areas",
}


def maskings(within: str, groups: int) -> dict[str, list[MaskingStep]]:
    """Return the maskings to try. Those that keep to the released geography are tried only where there is one."""
    steps = {
        "none": [],
        f"combine into {groups}": [MaskingStep(method="combine", groups=groups)],
        "sequential swap, 0.3": [MaskingStep(method="sequential-swap", rate=0.3)],
        "balanced swap, 0.3": [MaskingStep(method="balanced-swap", rate=0.3)],
    }
    place = f", within {within}" if within else ""
    combine = MaskingStep(method="combine", groups=groups, within=within)
    steps[f"combine into {groups}{place}"] = [combine]
    for rate in (0.3, 0.5, 0.7):
        steps[f"balanced swap, {rate}{place}"] = [MaskingStep(method="balanced-swap", rate=rate, within=within)]
    steps[f"balanced swap, 0.5, then combine{place}"] = [*steps[f"balanced swap, 0.5{place}"], combine]
    return steps


def real_files_table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    results = [(case, attack_supplied(real_data(case.file), case, rng, baseline=True)) for case in SUPPLIED]
    results += [(case, attack_remade(real_data(case.file), case, rng)) for case in REMADE]
    rows = []
    for case, result in results:
        blind, baseline = (result.finding(name).scores for name in ("blind_clustering", "baseline"))
        found = result.recognition
        rows.append(
            {
                "File and weights": str(case).replace("*", "\\*") + (", raked" if case.rake else ""),
                "PSUs": result.n_true_psus and str(result.n_true_psus),
                "Clusters": result.clarity.n_clusters,
                "Misassigned": blind and f"{blind.error_rate:.2%}",
                "By the baseline": baseline and f"{baseline.error_rate:.2%}",
                "Strata": result.n_strata or "not shown",
                "Strata, adjusted Rand": result.finding("strata").figures.get("adjusted_rand"),
                "Recognised as": f"{found.method} {found.fay_rho or ''}".strip(),
                "Scale": found.scale and f"{found.scale:.4g}",
            }
        )
    return pd.DataFrame(rows)


def sort_order_table() -> pd.DataFrame:
    rows = []
    for seed in range(N_RUNS):
        rng = np.random.default_rng(seed)
        matrices = {
            "published": hadamard(80),
            "rows permuted in secret": rng.permutation(hadamard(80)),
            "wholly unknown": rng.permutation(rng.permutation(agency.paley(80) * rng.choice([-1, 1], 80)), axis=1),
        }
        for name, matrix in matrices.items():
            factors = agency.successive_differences(5000, matrix)
            file = agency.draw_file(factors, np.zeros(5000, dtype=int), rng, sizes=(1, 1))
            raked = file.raked([rng.integers(0, levels, 5000) for levels in (50, 24, 6)])
            for weights, each in (("unraked", file), ("raked", raked)):
                found = [recover_places(each.ratios.values, rng, published_only=trusts) for trusts in (True, False)]
                rows.append((name, weights, *(100 * adjacent_share(p, each.psu) if p else 0.0 for p in found)))
    table = pd.DataFrame(rows, columns=["Hadamard matrix", "Weights", "Trusts the published matrix", "Works it out"])
    return table.groupby(["Hadamard matrix", "Weights"], sort=False).mean().reset_index()


def attack_masked(
    released: pd.DataFrame, truth: Design, steps: list[MaskingStep], profiles: pd.DataFrame | None, seed: int
) -> AttackResult:
    """Mask, make Fay weights and attack. The rows of `released` are already shuffled."""
    rng = np.random.default_rng(seed)
    design, moved = truth, None
    for step in steps:
        masking = apply_step(design, released, step, rng)
        design, moved = masking.design, moved if masking.moved is None else masking.moved
    ratios = ratios_of(make_replicates(design, Replication(method="fay"), rng))
    settings = AttackSettings(baseline=False)
    return run_attack(ratios, released, settings, rng, truth=truth, moved=moved, area_profiles=profiles)


def masking_table(
    released: pd.DataFrame, truth: Design, plans: dict[str, list[MaskingStep]], profiles: pd.DataFrame | None = None
) -> pd.DataFrame:
    rows = []
    for name, steps in plans.items():
        for seed in range(N_RUNS):
            result = attack_masked(released, truth, steps, profiles, seed)
            exposures = {SHOWN[f.intruder]: f.exposure for f in result.findings if f.intruder in SHOWN}
            exposures |= {"Side channels": result.side_channel_exposure, "Strongest": result.exposure}
            auc = result.finding("unswapping").figures.get("auc")
            rows.append({"Masking": name} | {k: np.nan if v is None else 100 * v for k, v in exposures.items()})
            rows[-1]["AUC of who moved"] = np.nan if auc is None else auc
    table = pd.DataFrame(rows).groupby("Masking", sort=False).mean().reset_index()
    return table.assign(**{"AUC of who moved": table["AUC of who moved"].map("{:.2f}".format, na_action="ignore")})


def synthetic_maskings() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    population = make_population(rng)
    data = draw_sample(population, rng).sample(frac=1, random_state=0, ignore_index=True)
    truth = Design.from_codes(**{name: data[name].to_numpy() for name in ("weight", "stratum", "psu")})
    released = data.drop(columns=["stratum", "psu", "segment", "household", "psu_probability", "weight"])
    return masking_table(released, truth, maskings("region", 8), population.area_profiles)


def nhanes_maskings() -> pd.DataFrame:
    data = real_data("nhanes2017_wide").sample(frac=1, random_state=0, ignore_index=True)
    stratum, psu = (data[name].to_numpy(dtype=int) for name in ("SDMVSTRA", "SDMVPSU"))
    truth = Design.from_codes(weight=data["WTMEC2YR"].to_numpy(), stratum=stratum, psu=psu)
    design_columns = [name for name in data if name.startswith(("WT", "SDMV"))]
    return masking_table(data.drop(columns=design_columns), truth, maskings("", 5))


def main() -> None:
    write_report(
        "intruders",
        "The intruders at work",
        "[The attack](../docs/methods/attack.md) defines the intruders and their scores.",
        "## Real files",
        "The first six rows attack the weights that the agency released, and the last three weights that sdcaudit "
        "made for a real design. The intruder is told neither the method nor the number of PSUs. A delete-one "
        "jackknife has no strata to show, and recs2015 has no truth to score against.",
        markdown_table(real_files_table()),
        "## Sort order from successive differences",
        "Generated files of 5,000 records with 80 replicates and the row assignment RA1; the raked ones have three "
        "margins of 50, 24 and 6 cells. Figures are the percentage of neighbours in the sort that come out adjacent, "
        f"as a mean of {N_RUNS} runs. Chance gives 0.03. A secret matrix stops only the intruder who does not look.",
        markdown_table(sort_order_table(), digits=1),
        "## sdcaudit's own maskings",
        f"Each masking, with Fay weights and shuffled rows, goes through every intruder {N_RUNS} times. Figures are "
        "mean exposures in percent: 0 is chance, and 100 is every record placed in its true PSU. A cell is blank where "
        "the intruder did not apply or added nothing. Un-swapping is a worst case, trained on the truth, and its "
        "figure is for the quarter of records that most surely stayed, over the runs in which it beat chance.",
        "The synthetic survey, with 60 PSUs in 30 strata and its four regions released:",
        markdown_table(synthetic_maskings(), digits=0),
        "nhanes2017_wide, taking its 30 published variance units as the PSUs to hide:",
        markdown_table(nhanes_maskings(), digits=0),
    )


if __name__ == "__main__":
    main()
