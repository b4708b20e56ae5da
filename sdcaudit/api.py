"""One call for each command.

`data` is a DataFrame or the path of a file. Further keyword options are the command's flags, with _ for -. With
`out`, a call writes the same folder as its command; without it, nothing is written.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from sdcaudit import keywords, workspace
from sdcaudit.columns import Names
from sdcaudit.design import Design
from sdcaudit.errors import DataError
from sdcaudit.files.output.folder import write_error
from sdcaudit.files.paths import with_home
from sdcaudit.files.source import ReadOptions, as_frame, open_source
from sdcaudit.plan.drafting.tables import draft_for
from sdcaudit.plan.options import plan_from_options
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.replication import populations
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.report.result import Result
from sdcaudit.report.verifying import Verification, verify_folder
from sdcaudit.results import Progress, jsonable, no_progress
from sdcaudit.series.drafting import following_plan_text
from sdcaudit.workspace import Data, PathName, Workspace

_NO_METHOD = "No method was named, so records were swapped. Blind replicates hide far more: give --method blind."


def attack_weights(
    data: Data,
    *,
    weight: str,
    replicates: Names = None,
    truth: Names = None,
    cross: Names = None,
    out: PathName | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
    **options: Unpack[keywords.AttackKeywords],
) -> Result:
    """Find out whether a file's replicate weights give its PSUs away. The answer is in `.attack`.

    `truth` names the true PSU column, or the stratum and PSU columns. It is used for scoring only.
    """
    given = {**options, "weight": weight, "replicates": replicates, "truth": truth, "cross": cross}
    return _command("attack", data, given, out, seed, progress)


def mask_design(
    data: Data,
    *,
    weight: str,
    stratum: str | None = None,
    psu: str | None = None,
    method: str | None = None,
    replication: str | None = None,
    out: PathName | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
    **options: Unpack[keywords.MaskKeywords],
) -> Result:
    """Mask the strata and PSUs, and make replicate weights. `.release.to_frame()` is the public file."""
    given = {**options, "weight": weight, "stratum": stratum, "psu": psu, "method": method, "replication": replication}
    result = _command("mask", data, given, out, seed, progress)
    return result if method else replace(result, notes=(_NO_METHOD, *result.notes))


def measure_precision(
    data: Data,
    *,
    weight: str,
    stratum: str | None = None,
    psu: str | None = None,
    replicates: Names = None,
    out: PathName | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
    **options: Unpack[keywords.PrecisionKeywords],
) -> Result:
    """Compare the standard errors of replicate weights or masked codes with the true design's. See `.precision`."""
    given = {**options, "weight": weight, "stratum": stratum, "psu": psu, "replicates": replicates}
    return _command("precision", data, given, out, seed, progress)


def measure_risk(
    data: Data,
    *,
    weight: str,
    keys: Names,
    out: PathName | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
    **options: Unpack[keywords.RiskKeywords],
) -> Result:
    """Estimate re-identification risk on the `keys`, and with what any replicate weights give away. See `.risk`."""
    return _command("risk", data, {**options, "weight": weight, "keys": keys}, out, seed, progress)


def protect_keys(
    data: Data,
    *,
    weight: str,
    keys: Names = None,
    out: PathName | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
    **options: Unpack[keywords.ProtectKeywords],
) -> Result:
    """Recode and suppress values of the `keys`. See `.protection`; `.release.to_frame()` is the public file."""
    return _command("protect", data, {**options, "weight": weight, "keys": keys}, out, seed, progress)


def draft_plan(
    data: Data,
    *,
    out: PathName | None = None,
    follows: PathName | None = None,
    **options: Unpack[keywords.InitKeywords],
) -> str:
    """Return a commented plan with the likely columns filled in. With `out`, also write it there as plan.toml.

    `follows` is the output folder of the last release of a series, whose plan is then taken over.
    """
    reading, folder = ReadOptions.given(**options), with_home(out or ".")
    if follows is None:
        text = draft_for(data, reading, folder)
    else:
        source, file = open_source(data, reading), None if isinstance(data, pd.DataFrame) else Path(data)
        section = jsonable(reading.model_dump(exclude_defaults=True)) | {"file": file}
        text = following_plan_text(source, section, with_home(follows), folder)
    if out is not None:
        _write_new(folder / "plan.toml", text)
    return text


def audit_release(
    plan: Plan | PathName,
    *,
    data: Data | None = None,
    out: PathName | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Run a plan and judge its release; see `.verdict` and `.checks`. `data` and `seed` replace the plan's own."""
    return _workspace(plan, data, seed).audit(out=out, progress=progress)


def tune_masking(
    plan: Plan | PathName,
    *,
    data: Data | None = None,
    out: PathName | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    whole_frontier: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """Try many maskings; see `.frontier`. `.plan` holds the one that meets the policy at least cost, or the nearest.

    `jobs` limits the parallel processes. `dask` is the address of a Dask scheduler to run on; it gets the data.
    With `whole_frontier`, the other methods are tried even after the preferred one has passed.
    """
    own = _workspace(plan, data, seed)
    own = own.with_changes({"tune": {"whole_frontier": True}}) if whole_frontier else own
    return own.tune(out=out, progress=progress, jobs=jobs, dask=dask)


def run_demo(*, out: PathName | None = None, seed: int | None = None, progress: Progress = no_progress) -> Result:
    """Tune and audit a release of a synthetic survey."""
    return workspace.run_demo(out, seed, progress)


def verify_release(folder: PathName) -> Verification:
    """Check that the public files of an output folder are those of its report; see `.matches` and `.faults`."""
    return verify_folder(with_home(folder))


def survey_design(data: Data, *, weight: str, **columns: Unpack[keywords.DesignKeywords]) -> Design:
    """Return the design that the columns describe: `stratum`, `psu`, `ssu`, `fpc`, `certainty`, and `lonely_psu`."""
    settings = DesignSettings.given(weight=weight, **columns)
    return build_design(as_frame(data), settings)[0]


def expand_population(
    release: Data | Release, number: int, *, size: int | None = None, seed: int | None = None
) -> pd.DataFrame:
    """Return population `number` (from 1) of an `fpbb` release: each record as often as its replicate weight says.

    `release` is a result's `.release`, or the public file. Analyse the population without weights. A smaller `size`
    gives a systematic sample of it. Counts that are not whole are rounded at random, repeatably with a `seed`.
    """
    frame = release.to_frame() if isinstance(release, Release) else as_frame(release)
    return populations.expand_population(frame, number, size=size, seed=seed)


def _command(
    name: str, data: Data, options: dict[str, Any], out: PathName | None, seed: int | None, progress: Progress
) -> Result:
    totals = [Path(options["totals"])] if isinstance(options.get("totals"), str | os.PathLike) else []
    return workspace.run_command(name, plan_from_options(name, options, seed=seed), data, out, progress, totals)


def _workspace(plan: Plan | PathName, data: Data | None, seed: int | None) -> Workspace:
    own = Workspace(plan, data)
    return own if seed is None else own.with_changes({"seed": seed})


def _write_new(path: Path, text: str) -> None:
    if path.exists():
        raise DataError(f"{path} exists already, and was left as it is.", "Remove it, or choose another --out.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.part")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise write_error(path, error) from error
