"""What `tune` loses in meeting the limit on matches, beside suppression alone and ten-year bands with suppression."""

import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import sdcaudit
from benchmarks import large_files
from benchmarks.common import markdown_table, real_path, write_report
from sdcaudit.tuning.recoding.search import search_recodings

SEED = 2**50
KS = (2, 3, 5, 8, 12, 20, 30, 50)
CASES = {
    "Adult, 10%": ("adult_uci", 0.1, "age", ["sex", "age", "race", "marital-status", "education"]),
    "Maryland, 10%": ("md_area_pop", 0.1, "Age", ["TRACT", "Hispanic", "Gender", "Age"]),
    "IHSN test data": ("sdc_testdata", 1.0, "age", ["urbrur", "roof", "water", "relat", "sex", "age", "hhcivil"]),
}


def workspace(data: pd.DataFrame, keys: list[str]) -> sdcaudit.Workspace:
    plan = {"format_version": 2, "seed": SEED, "design": {"weight": "weight"}, "attack": {"clusters": "none"}}
    return sdcaudit.Workspace(
        sdcaudit.Plan.from_dict(plan | {"risk": {"keys": keys}, "release": {"publish": keys}}), data[[*keys, "weight"]]
    )


def figures(label: str, way: str, result: sdcaudit.Result) -> dict[str, object]:
    protection = result.protection
    return {
        "File": label,
        "Protection": way,
        "Verdict": result.verdict,
        "Matches, %": 100 * result.matches.all_matches / result.matches.n_records,
        "Blanks": protection.suppressed_values,
        "Error in tables, %": 100 * protection.table_error,
        "Entropy lost, %": 100 * protection.entropy_lost,
    }


def least_k(own: sdcaudit.Workspace, lines: dict) -> tuple[int, sdcaudit.Result]:
    for k in KS:
        changed = own.with_changes({"protection": lines | {"k": k, "strict": True}})
        risk = changed.risk().risk
        if risk.all_matches <= 0.01 * risk.n_records and changed.audit().matches.all_high <= 0.01 * risk.n_records:
            break
    return k, changed.audit()


def compared(label: str, name: str, share: float, age: str, keys: list[str]) -> list[dict[str, object]]:
    data = pd.read_parquet(real_path(f"{name}.parquet")).sample(frac=share, random_state=1)
    own = workspace(data.assign(weight=data.get("sampling_weight", 1 / share)).reset_index(drop=True), keys)
    tuned = own.tune(jobs=1)
    rows = [figures(label, "`tune`: " + "; ".join(each.label for each in tuned.frontier.taken), tuned)]
    # Maryland's ages come in 23 classes of about five years.
    step = 10 if data[age].max() > 30 else 2
    bands = {"recode": {age: np.arange(0, data[age].max() + 1, step).tolist()}}
    for way, lines in (("Suppression alone", {}), ("Ten-year bands and suppression", bands)):
        k, result = least_k(own, lines)
        rows.append(figures(label, f"{way}, k = {k}", result))
    return rows


def timed() -> str:
    data, keys = pd.concat(large_files.census_keys(100_000)), [f"key{number}" for number in range(8)]
    seconds = {}

    def run(name: str, call: Callable[[], Any]) -> Any:
        start, result = time.process_time(), call()
        seconds[name] = time.process_time() - start
        return result

    run("audit", workspace(data, keys).audit)
    with patch("sdcaudit.tuning.remedies.search_recodings", lambda *x: run("search", lambda: search_recodings(*x))):
        result = run("tune", lambda: workspace(data, keys).with_changes({"tune": {"seeds": 1}}).tune(jobs=1))
    run("chosen", workspace(data, keys).with_plan(result.plan).audit)
    return (
        "On 100,000 generated records with 8 keys, the search takes {search:.0f} CPU seconds. An audit takes "
        "{audit:.0f} before protection, and {chosen:.0f} with the protection that was chosen. All of `tune` takes "
        "{tune:.0f} with one draw, and ends in {verdict}."
    ).format(**seconds, verdict=result.verdict)


def main() -> None:
    rows = [row for label, case in CASES.items() for row in compared(label, *case)]
    write_report(
        "recoding",
        "What meeting the limit on matches loses",
        "Each file holds its keys and its weight, and must have at most 1% expected correct matches. Suppression is "
        "strict, at the least k that meets that limit. [Protection](../docs/methods/protection.md) defines the losses.",
        markdown_table(pd.DataFrame(rows), digits=2),
        timed(),
    )


if __name__ == "__main__":
    main()
