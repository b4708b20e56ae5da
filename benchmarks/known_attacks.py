"""Six releases with blind replicates that an earlier sdcaudit passed and an outsider broke, each audited in full."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sdcaudit
from benchmarks.common import markdown_table, real_data, real_path, write_report
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.files.source import open_source
from sdcaudit.seeds import digest_of, keyed, stream
from tests.attack.blind_files import draw_survey
from tests.release.quick import mask_only

SEED = 2**45 + 1
GENERATED = ("weight", "stratum", "psu")
AREA_CHECKS = ("exposure", "outsider_exposure", "side_channels")


def audit(
    data: pd.DataFrame, design: tuple[str, str, str], out: Path | None = None, **sections: Any
) -> sdcaudit.Result:
    plan = {"format_version": 2, "seed": SEED, "design": dict(zip(GENERATED, design, strict=True))} | sections
    return sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan), data=data, out=out)


def row(case: str, result: sdcaudit.Result, attack: str = "") -> dict[str, str]:
    statuses = {check.status for check in result.checks if check.name in AREA_CHECKS}
    return {
        "Release": case,
        "Checks on areas": next(status for status in ("fail", "review", "pass") if status in statuses),
        "Outsider": f"{result.attack.outsider_exposure:.0%}",
        "Insider": f"{result.attack.insider_exposure:.0%}",
        "The attack itself": attack,
    }


def generated(n_strata: int, psu_size: int, n_columns: int, rng: np.random.Generator) -> pd.DataFrame:
    survey = draw_survey([2] * n_strata, psu_size, n_columns, rng, weight_cv=0.25)
    return survey.data.assign(**{name: getattr(survey.design, name) for name in GENERATED})


def exposure_of_runs(order: np.ndarray, psu: np.ndarray, rng: np.random.Generator) -> float:
    """Cut the records, in this order, into runs of 30."""
    return max(0.0, Scorer(pd.factorize(psu[order])[0]).exposure(np.arange(len(order)) // 30, rng))


def noise_of(result: sdcaudit.Result) -> np.ndarray:
    """Return each input record's factors in the 64 directions that its values explain least."""
    release = result.release
    values = release.data.select_dtypes("number").fillna(0).to_numpy(float)
    factors = np.linalg.svd(release.replicates.expand() / release.replicates.weight[:, None] - 1, False)[0][:, :-1]
    explained = np.linalg.qr(np.c_[np.ones(len(values)), values])[0].T @ factors
    return factors @ np.linalg.eigh(explained.T @ explained)[1][:, :64]


def one_record_withdrawn(folder: Path, rng: np.random.Generator) -> dict[str, str]:
    source, design = open_source(real_path("nhanes2.dta")), ("finalwgt", "strata", "psu")
    data = source.read(list(source.columns)).drop(columns="sampl").sort_values(["strata", "psu"], ignore_index=True)
    first = mask_only(
        data, **dict(zip(GENERATED, design, strict=True)), method="blind", seed=SEED, out=folder / "first"
    )
    second = audit(data.iloc[1:], design, attack={"earlier_releases": [folder / "first/public/release.parquet"]})
    then, now = noise_of(first)[:-1], noise_of(second)
    # The noise follows the values a little, and records of one PSU have similar values.
    others = then[np.lexsort((rng.random(len(then)), data.groupby(["strata", "psu"], sort=False).ngroup()[:-1]))]
    found, by_chance = (np.linalg.norm(now.T @ each, 2) for each in (then, others))
    attack = f"Noise correlates {found:.2f} with the neighbour's earlier noise, {by_chance:.2f} with any in the PSU"
    return row("nhanes2 with one record withdrawn, and the same plan and seed", second, attack)


def small_seed(rng: np.random.Generator) -> dict[str, str]:
    data = real_data("nhis_large").drop(columns="ID").sort_values(["stratum", "psu"], ignore_index=True)
    result = audit(data, ("svywt", "stratum", "psu"), seed=2026)
    order, psu = result.release.order, data.groupby(["stratum", "psu"]).ngroup().to_numpy()
    secrets = (2026, keyed(2026, digest_of(result.release.data.iloc[order])))
    undone = (np.argsort(stream(secret, "order").permutation(len(data))) for secret in secrets)
    reached = max(exposure_of_runs(each, psu[order], rng) for each in undone)
    return row("nhis_large with the seed 2026", result, f"Undoing the shuffle with the right seed: {reached:.0%}")


def large_cores(rng: np.random.Generator) -> Iterator[dict[str, str]]:
    for n_strata, psu_size, features in ((20, 150, 700), (40, 50, 250)):
        data = generated(n_strata, psu_size, 700, rng)
        result = audit(data, GENERATED, masking=[{"method": "blind", "features": features}])
        case = f"{len(data):,} records in {2 * n_strata} PSUs, 700 columns, `features = {features}`"
        yield row(case, result, f"Solving: {result.attack.finding('solving').exposure:.0%}")


def topic_files(folder: Path, rng: np.random.Generator) -> dict[str, str]:
    data = generated(10, 100, 12 + 16 * 28, rng)
    topics = [data.iloc[:, [*range(12), *range(12 + 28 * at, 40 + 28 * at), -3, -2, -1]] for at in range(16)]
    for at, topic in enumerate(topics[:-1]):
        design = dict(zip(GENERATED, GENERATED, strict=True))
        mask_only(topic, **design, method="blind", seed=SEED + 1 + at, out=folder / f"topic{at}")
    result = audit(topics[-1], GENERATED, attack={"earlier_releases": sorted(folder.glob("topic*/public/*.parquet"))})
    attack = f"Solving them together: {result.attack.finding('solving').exposure:.0%}"
    return row("The last of 16 topic files of 2,000 records, each with a fresh seed", result, attack)


def schools(rng: np.random.Generator) -> Iterator[dict[str, str]]:
    data = generated(75, 30, 12, rng)
    school, takes_part = data["psu"].to_numpy(), rng.random(len(data)) < 0.4
    data["weight"] = rng.lognormal(4, 0.4, 150)[school]
    data["parent_weight"] = data["weight"] * takes_part / pd.Series(takes_part).groupby(school).transform("mean")
    data["parent_weight"] *= rng.uniform(0.9, 1.1, 150)[school]
    for extra, how in ((["parent_weight"], "an extra weight"), ([], "a plain column")):
        result = audit(data, GENERATED, release={"weight_noise": 0.3, "extra_weights": extra})
        released = result.release.data[takes_part]
        order = np.argsort((released["parent_weight"] / released["weight"]).to_numpy())
        scorer = Scorer(school[takes_part][order])
        reached = max(scorer.exposure(np.arange(len(order)) // length, rng) for length in (6, 12, 30))
        case = f"150 schools, `weight_noise = 0.3`, and a second weight adjusted in each school, as {how}"
        yield row(case, result, f"Sorting by the ratio, among those with both: {max(reached, 0):.0%}")


def main() -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [one_record_withdrawn(folder, rng), small_seed(rng), *large_cores(rng), topic_files(folder, rng)]
    write_report(
        "known_attacks",
        "Known attacks, through a whole audit",
        "An earlier sdcaudit passed each of these, and an outsider then placed from 33% to 99.9% of records. "
        "Each goes through `audit_release` once, with the defaults but for what its row says. Figures are exposures. "
        "Earlier files of the same sample are named under `earlier_releases`. nhanes2 fails with or without an earlier "
        "release, since its own columns tell its PSUs apart. The attack on it needed a correlation near 1; the figure "
        "is the greatest canonical correlation.",
        markdown_table(pd.DataFrame([*rows, *schools(rng)])),
        page="covariance_solver",
    )


if __name__ == "__main__":
    main()
