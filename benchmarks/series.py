"""Series of releases: pooled means and changes, topic files, a corrected edition, and cost over ten years."""

import tempfile
import time
import tracemalloc
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import sdcaudit
from benchmarks.common import markdown_table, real_data, write_report
from sdcaudit.audit.examination import Examination
from sdcaudit.masking.blind.features.scores import EXACT_CASES
from tests.release.quick import release
from tests.series.releases import DESIGN, draw_year, next_wave, plan_for, public_file, rms, se_ratios

REAL_FILES = {
    "nhis_large": ({"weight": "svywt", "stratum": "stratum", "psu": "psu"}, "age.grp"),
    "nhis2024_adult": ({"weight": "wtfa_a", "stratum": "pstrat", "psu": "ppsu"}, "age_group_std"),
}
N_TOPICS, PER_TOPIC = 16, 12


def pooling_rows(
    name: str, inputs: Sequence[pd.DataFrame], design: dict[str, str], domain: str, root: Path, **series: Any
) -> list[dict[str, Any]]:
    """Release the inputs apart and as a series, and compare the stacked files with the stacked true design."""
    numbers = inputs[0].select_dtypes("number").columns.difference([*design.values(), domain, "person"])
    variables, rows = [f"`{column}`" for column in numbers], []
    for how in ("apart", "series"):
        folders = [root / f"{name} {how} {number}" for number in range(len(inputs))]
        for number, data in enumerate(inputs):
            follows = folders[:number][-1:] if how == "series" else []
            sections = {"design": design, "precision": {"domains": [domain]}, "release": {}}
            release(plan_for(*follows, **series, **sections), data, folders[number])
        ratios = [*se_ratios(folders, inputs, variables, design=design)]
        ratios += se_ratios(folders, inputs, variables, domain=domain, design=design, fewest_cases=EXACT_CASES)
        ratios.append(np.concatenate(se_ratios(folders, inputs, variables, domain=domain, design=design)))
        titles = ("Pooled means", "Changes", "Pooled, by domain", "Changes, by domain", "Both, with rare ones")
        rows.append({"Sample": name, "Masked": how} | {t: f"{rms(r):.1%}" for t, r in zip(titles, ratios, strict=True)})
    return rows


def pooling(root: Path) -> pd.DataFrame:
    rows = []
    for name, (design, domain) in REAL_FILES.items():
        data = real_data(name).drop(columns="ID", errors="ignore")
        year = np.random.default_rng(0).integers(3, size=len(data))
        rows += pooling_rows(
            name, [data[year == each].reset_index(drop=True) for each in range(3)], design, domain, root
        )
    waves = [draw_year(1, n_strata=40, per_psu=60, n_variables=10)]
    for seed in (2, 3):
        waves.append(next_wave(waves[-1], seed))
    return pd.DataFrame(rows + pooling_rows("generated panel", waves, DESIGN, "group", root, id="person"))


def topic_files(root: Path) -> str:
    """Audit each topic file in full, as one that follows all that passed before it."""
    sample = draw_year(1, n_strata=20, per_psu=50, n_variables=N_TOPICS * PER_TOPIC, psu_effect=0.1)
    results, errors, passed = [], [], []
    for number in range(N_TOPICS):
        folder = root / f"topic {number}"
        own = [f"y{place}" for place in range(number * PER_TOPIC, (number + 1) * PER_TOPIC)]
        data = sample[["person", *DESIGN.values(), "smoker", "group", *own]]
        sections = {"risk": {"keys": ["smoker", "group"]}, "attack": {"baseline": False}}
        plan = plan_for(*passed[-1:], id="person", **sections)
        results.append(sdcaudit.audit_release(plan, data=data, out=folder))
        if results[-1].verdict == "pass":
            passed.append(folder)
            errors.append(rms(se_ratios([folder], [data], own)[0]))
    failed = sorted({check.name for each in results for check in each.checks if check.status != "pass"})
    last = results[-1]
    (solver,) = (each for each in last.attack.findings if each.intruder == "solving")
    solved = "found too few equations to try" if solver.exposure is None else f"reached {solver.exposure:.1%}"
    checks = {check.name: check.value for check in last.checks}
    return (
        f"A generated sample of {len(sample):,} records in 40 PSUs was released as {N_TOPICS} topic files of "
        f"{PER_TOPIC} variables each. {len(passed)} of them passed the audit under "
        f"the default policy{'; the others failed ' * bool(failed)}{', '.join(failed)}. "
        "The standard errors of each file's own means were off by "
        f"{max(errors):.1%} at most (root mean square). "
        f"Given the last file and all that passed, joined, the covariance solver {solved}, the best outsider "
        f"{checks['outsider_exposure']:.1%}, and the best insider {checks['exposure']:.1%}."
    )


def corrected_edition(root: Path) -> str:
    data = real_data("nhis_large")
    sections = {
        "design": REAL_FILES["nhis_large"][0],
        "risk": {"keys": ["sex", "age.grp", "hisp", "race", "educ", "inc.grp"]},
        "protection": {"pram": ["educ", "inc.grp"], "k": 3},
        "release": {"renumber": ["ID"], "weight_noise": 0.1},
    }
    edition = data[10:].copy()
    edition.loc[100:119, "educ"] = 1.0
    release(plan_for(**sections), data, root / "original")
    release(plan_for(root / "original", **sections), edition.reset_index(drop=True), root / "edition")
    is_same = (edition["educ"] == data["educ"][10:]) | edition["educ"].isna()
    columns, rows = sections["risk"]["keys"], edition.index[is_same]
    before, after = (
        public_file(root / "original").loc[rows],
        public_file(root / "edition").set_axis(edition.index).loc[rows],
    )
    true, old, new = (each.loc[rows, columns].fillna(-1).to_numpy() for each in (data, before, after))
    changed, blur = old != true, np.log(before["svywt"] / data.loc[rows, "svywt"])
    return (
        f"nhis_large was released with PRAM, suppression to k = 3 and weight noise of 10%. Then ten records were "
        f"withdrawn and twenty corrected. The first edition had changed or blanked {changed.sum():,} values of "
        "the other records, "
        f"and the second repeats {(changed & (old == new)).sum():,} of them and blanks "
        f"{(changed & (old != new) & (new == -1)).sum():,}. In all it adds {((old != new) & (new == -1)).sum():,} "
        f"blanks to keep k, and shows {((old != new) & (new != -1)).sum():,} values otherwise than before. "
        f"{(before['ID'] == after['ID']).mean():.0%} of the new ids are the same. The blur of a weight has a standard "
        f"deviation of {blur.std():.3f}, and moves by {np.log(after['svywt'] / before['svywt']).std():.4f}."
    )


def ten_years(root: Path) -> pd.DataFrame:
    """Time the making and pricing of each year. The memory is that of a second run, which is traced."""
    rows = []
    for number in range(10):
        data = draw_year(number, n_strata=50, per_psu=100, n_variables=30, first_person=10**6 * number)
        plan = plan_for(*[root / f"year {number - 1}"][:number], id="person", precision={"domains": ["group"]})
        start = time.process_time()
        series = release(plan, data, root / f"year {number}").series
        seconds = time.process_time() - start
        if number in (1, 4, 9):
            tracemalloc.start()
            release(plan, data)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            errors = {
                title: f"{series.se_error(kind):.1%}"
                for title, kind in (("Pooled", "pooled mean"), ("Changes", "change"))
            }
            cost = {"CPU seconds": f"{seconds:.1f}", "Peak MB": f"{peak / 1e6:.0f}"}
            rows.append({"Year": number + 1, "Records in the series": f"{(number + 1) * len(data):,}"} | cost | errors)
    return pd.DataFrame(rows)


def main() -> None:
    # The unmasked release is examined for comparison only, and bears on no figure here.
    no_comparison = mock.patch.object(Examination, "unmasked", lambda self: None)
    with tempfile.TemporaryDirectory() as folder, no_comparison:
        root = Path(folder)
        write_report(
            "series",
            "Series of releases",
            "## Pooled means and changes",
            "Each real file is split at random into three years. The panel has three waves, and loses a tenth of its "
            "4,800 respondents at each. All get blind replicates with one domain named. The public files are stacked, "
            "and the standard errors of the means of all numeric columns are set beside those of the stacked true "
            "design. The table gives the root mean square of their relative errors. "
            f"A mean that rests on fewer than {EXACT_CASES} cases in a domain is not steered exactly, since that would "
            "tell who shares a PSU. Those count in the last column alone.",
            markdown_table(pooling(root)),
            "## Topic files",
            topic_files(root),
            "## A corrected edition",
            corrected_edition(root),
            "## Ten years",
            "Each year has 10,000 new records and 32 variables, in the same 100 PSUs. The cost is that of making, "
            "writing and pricing the release, without the intruders; the memory is what numpy and Python allocate.",
            markdown_table(ten_years(root)),
        )


if __name__ == "__main__":
    main()
