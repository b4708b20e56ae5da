"""A result's files, in the two halves of the output folder."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sdcaudit.files.checksums import checksum_in_background
from sdcaudit.files.output.folder import OutputFolder
from sdcaudit.files.writing import write_people_table, write_table
from sdcaudit.plan.plan_file import plan_text
from sdcaudit.release.release import Release
from sdcaudit.report.analysts.codebook import codebook_files
from sdcaudit.report.analysts.files import analyst_files
from sdcaudit.report.page import render_report
from sdcaudit.report.result import Result
from sdcaudit.series.stored.kept import write_kept

NOT_PASSED = "DO-NOT-PUBLISH.txt"
_NOT_PASSED_TEXT = (
    "The release in this folder did not pass its audit. Do not publish it. The audit's report says why.\n"
)


def save(result: Result, folder: OutputFolder) -> Result:
    """Write everything but the release itself, which is there already. Return the result with the checksums."""
    if release := result.release:
        result = replace(result, outputs=_save_public(result, release, folder))
        tables = {"key": release} | {f"key_{name}": table for name, table in release.linked.items()}
        for name, table in tables.items():
            write_table(folder.key(f"{name}.parquet"), table.key())
        if release.kept:
            write_kept(release.kept, next(iter(result.outputs.values())), folder.out, folder.key)
    if result.command == "attack" and result.attack:
        write_table(folder.confidential("recovered.parquet"), result.attack.recovered)
    if result.command == "risk" and result.risk:
        write_table(folder.confidential("risk.parquet"), result.risk.records)
    for name, figures in {
        "precision.csv": result.precision and result.precision.table,
        "own_analyses.csv": result.precision and result.precision.own,
        "series_precision.csv": result.series and result.series.table,
        "psu_exposure.csv": result.attack and result.attack.psu_exposure,
    }.items():
        if isinstance(figures, pd.DataFrame) and len(figures):
            write_people_table(folder.confidential(name), figures)
    if result.checks:
        _save_plan(result, folder)
    _write(folder.confidential("result.json"), json.dumps(result.to_dict(), indent=1, allow_nan=False) + "\n")
    _write(folder.confidential("report.html"), render_report(result))
    return result


def _save_public(result: Result, release: Release, folder: OutputFolder) -> dict[str, str]:
    """Write what goes with the released tables. Unless they passed, mark them or keep them out of public/."""
    paths = [folder.public(f"{name}.{result.plan.release.format}") for name in ("release", *release.linked)]
    checksums = {path.name: checksum_in_background(path) for path in paths}
    changes = result.protection.for_analysts if result.protection else ()
    texts = analyst_files(release, result.plan, paths[0], changes=changes, series=result.series)
    texts |= codebook_files(release, paths)
    for name, text in texts.items():
        _write(path := folder.public(name), text)
        checksums[name] = checksum_in_background(path)
    outputs = {name: checksum.result() for name, checksum in checksums.items()}
    if result.verdict not in (None, "pass"):
        _write(folder.public(NOT_PASSED), _NOT_PASSED_TEXT)
        if result.plan.format_version >= 2:
            folder.reject()
    return outputs


def _save_plan(result: Result, folder: OutputFolder) -> None:
    confidential = folder.out / "confidential"
    frontier = confidential / "frontier.json" if result.frontier else None
    if result.frontier:
        _write(folder.confidential("frontier.json", keep_input=True), result.frontier.to_json())
    plan = replace(result.plan.in_full(), seed=result.seed, frontier=frontier)
    added = [f"Added by tune: {remedy.effect}" for remedy in result.frontier.taken] if result.frontier else []
    _write(folder.confidential("plan.toml", keep_input=True), plan_text(plan, confidential, added))


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="replace", newline="\n")
