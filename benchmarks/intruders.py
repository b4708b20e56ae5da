"""Try the intruders on real files, on successive differences, and on generated leaks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, real_data, write_report
from sdcaudit import mask_design
from sdcaudit.arrays import IntArray, cross
from sdcaudit.attack.column_search.search import ColumnSearch, search_columns
from sdcaudit.attack.intruders.sort_order import adjacent_share, recover_places
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.columns import cell_codes
from sdcaudit.demo.survey import synthetic_survey
from sdcaudit.replication.schemes.hadamard import hadamard
from tests.attack import agency_weights as agency
from tests.attack.planted_leaks import STEPS, made_up_households, plant
from tests.attack.real_files import REMADE, SUPPLIED, attack_remade, attack_supplied

N_RUNS = 3
N_LEAKS, N_CLEAN, FIRST_SEED = 100, 50, 1000
RECORDS = 6000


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
                places = recover_places(each.ratios.values, rng)
                rows.append((name, weights, 100 * adjacent_share(places, each.psu) if places else 0.0))
    table = pd.DataFrame(rows, columns=["Hadamard matrix", "Weights", "Adjacent"])
    return table.groupby(["Hadamard matrix", "Weights"], sort=False).mean().reset_index()


def bases() -> Iterator[tuple[str, pd.DataFrame, str, IntArray]]:
    """Yield files without their ids and design columns, each with the name of its weight and its PSUs."""
    data = synthetic_survey().reset_index(drop=True)
    hidden = ["stratum", "psu", "segment", "household", "psu_probability"]
    yield "synthetic survey", data.drop(columns=hidden), "weight", cross(data["psu"].to_numpy())
    for name, weight, design, ids in (
        ("nhanes2017_wide", "WTMEC2YR", ["SDMVSTRA", "SDMVPSU"], ["SEQN"]),
        ("nhis_large", "svywt", ["stratum", "psu"], ["ID"]),
        ("nhis2024_adult", "wtfa_a", ["pstrat", "ppsu"], []),
    ):
        data = real_data(name).query(f"{weight} > 0").reset_index(drop=True)
        yield name, data.drop(columns=design + ids), weight, cell_codes(data, design)


def learn(data: pd.DataFrame, weight: str, psu: IntArray, rng: np.random.Generator) -> ColumnSearch:
    return search_columns(data, weight, Scorer(psu), None, rng)


def clean_table() -> pd.DataFrame:
    rows = []
    for name, data, weight, psu in bases():
        attempt = learn(data, weight, psu, np.random.default_rng(0))
        rows.append((name, psu.max() + 1, data.shape[1], attempt.crossing.exposure, attempt.best_learner.exposure))
    return pd.DataFrame(rows, columns=["File", "PSUs", "Columns", "Joint codes", "Learning"])


def leak_text() -> str:
    """Plant leaks and decoys in whole PSUs of each file in turn, and count those that break the limits of format 2."""
    files, rows = list(bases()), []
    for number in range(N_LEAKS + N_CLEAN):
        rng = np.random.default_rng(FIRST_SEED + number)
        _, data, weight, psu = files[number % len(files)]
        order = rng.permutation(psu.max() + 1)
        is_in = np.isin(psu, order[np.cumsum(np.bincount(psu)[order]) <= RECORDS])
        data, psu = data[is_in].reset_index(drop=True), cross(psu[is_in])
        data = data[[weight, *rng.permutation(data.columns.drop(weight))[:40]]]
        file, reach = plant(data, weight, psu, rng, decoy=made_up_households(psu, rng) if number >= N_LEAKS else None)
        attempt = learn(file.data, weight, psu, rng)
        is_flagged = attempt.crossing.exposure > 0.25 or attempt.best_learner.exposure > 0.5
        rows.append((number < N_LEAKS, reach, is_flagged, " + ".join(file.steps)))
    table = pd.DataFrame(rows, columns=["is_leak", "reach", "is_flagged", "steps"])
    leaks, clean = table.query("is_leak and reach >= 0.8"), table.query("not is_leak")
    missed = "; ".join(leaks.query("not is_flagged")["steps"])
    return (
        f"Of the {len(leaks)} leaks that reach 80%, **{leaks['is_flagged'].sum()} are caught "
        f"({leaks['is_flagged'].mean():.1%})**{f' (missed: {missed})' if missed else ''}. Of {len(clean)} decoy files, "
        f"**{clean['is_flagged'].sum()} raise a false alarm ({clean['is_flagged'].mean():.1%})**."
    )


def populations_text() -> str:
    data = synthetic_survey(n_strata=12).drop(columns=["segment", "household", "psu_probability"])
    design = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
    bare, blind = (
        mask_design(data, **design, method=method, replication="fpbb", seed=1).attack.replicate_exposure
        for method in ("none", "blind")
    )
    return (
        "A synthetic population (`--replication fpbb`) holds no copy of any record of a PSU that its bootstrap left "
        "out, so it hides no PSU unless the design is masked too. On a synthetic survey of 24 PSUs, the exposure from "
        f"the weights is {bare:.0%} without masking, and {blind:.0%} with method blind."
    )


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
        f"as a mean of {N_RUNS} runs. Chance gives 0.03. So a secret matrix does not hide the order.",
        markdown_table(sort_order_table(), digits=1),
        "## Synthetic populations",
        populations_text(),
        "## Leaks through the columns",
        f"`tests/attack/planted_leaks.py` cuts a code for the PSU into one to three pieces, each hidden by one "
        f"of {len(STEPS)} steps: weighting cells, ratios, sums, digits of ids, words, dates, blanks, coordinates and "
        "so on. In a third of the files, up to 15% of the codes are wrong. A decoy takes the same steps with a code "
        f"drawn at random for each household. The hosts are whole PSUs of the files below, with up to {RECORDS:,} "
        "records and 40 other columns. A file is caught if the learning intruder passes an exposure of 50%, or joint "
        "codes pass 25%. "
        "The learner was developed on these kinds of step, with other seeds, so it may catch fewer of other "
        "kinds.",
        leak_text(),
        "The exposure of the whole files as they are, without their ids:",
        markdown_table(clean_table(), digits=2),
    )


if __name__ == "__main__":
    main()
