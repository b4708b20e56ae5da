"""A result's files, in the two halves of the output folder."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.files.output.folder import OutputFolder
from sdcaudit.files.writing import write_people_table, write_table
from sdcaudit.plan.plan_file import plan_text
from sdcaudit.release.release import Release
from sdcaudit.report.analyst_guide import analyst_readme, variance_spec
from sdcaudit.report.page import render_report
from sdcaudit.report.result import Result


def save(result: Result, folder: OutputFolder) -> Result:
    """Write everything but the release itself, which is there already. Return the result with the checksums."""
    if result.release:
        write_table(folder.confidential("key.parquet"), [result.release.key()])
        result = replace(result, outputs=_save_public(result.release, result.plan.release.format, folder))
    if result.command == "attack" and result.attack:
        write_table(folder.confidential("recovered.parquet"), [result.attack.recovered])
    if result.command == "risk" and result.risk:
        write_table(folder.confidential("risk.parquet"), [result.risk.records])
    if result.precision and len(result.precision.table):
        write_people_table(folder.confidential("precision.csv"), result.precision.table)
    if result.attack and len(result.attack.psu_exposure):
        write_people_table(folder.confidential("psu_exposure.csv"), result.attack.psu_exposure)
    if result.checks:
        _save_plan(result, folder)
    _write(folder.confidential("result.json"), _json(result.to_dict()))
    _write(folder.confidential("report.html"), render_report(result))
    return result


def _save_public(release: Release, format: str, folder: OutputFolder) -> dict[str, str]:
    paths = [folder.public(f"release.{format}")]
    if release.replicates:
        spec = variance_spec(release.replicates, release.weight)
        guide = analyst_readme(spec, file_name=paths[0].name, example_variable=_example_variable(release))
        paths += [folder.public("variance.json"), folder.public("README.md")]
        _write(paths[1], _json(spec))
        _write(paths[2], guide)
    return {path.name: _sha256(path) for path in paths}


def _example_variable(release: Release) -> str | None:
    """Choose a numeric column whose mean makes sense, and whose name every format keeps."""
    head = release.data.drop(columns=release.weight).head(10_000)
    fit = []
    for name in map(str, head.columns):
        is_plain = name.isascii() and name.isidentifier() and len(name) <= 32
        column = head[name]
        is_number = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
        if is_plain and is_number and not release.data[name].hasnans and 1 < column.nunique() < len(column):
            fit.append(name)
    return next((name for name in fit if head[name].nunique() > 20), next(iter(fit), None))


def _save_plan(result: Result, folder: OutputFolder) -> None:
    confidential = folder.out / "confidential"
    frontier = confidential / "frontier.json" if result.frontier else None
    if result.frontier:
        _write(folder.confidential("frontier.json", keep_input=True), result.frontier.to_json())
    plan = replace(result.plan, seed=result.seed, frontier=frontier)
    _write(folder.confidential("plan.toml", keep_input=True), plan_text(plan, confidential))


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _json(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="replace", newline="\n")
