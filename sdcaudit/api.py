"""One call for each command.

`data` is a DataFrame or the path of a file. Further keyword options are the command's flags, with _ for -. With
`out`, a call writes the same folder as its command; without it, nothing is written.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import pandas as pd

from sdcaudit import keywords
from sdcaudit.audit.pipeline import Run
from sdcaudit.columns import Names
from sdcaudit.design import Design
from sdcaudit.errors import DataError
from sdcaudit.files.output.folder import OutputFolder, write_error
from sdcaudit.files.source import ReadOptions, open_source
from sdcaudit.files.writing import write_table
from sdcaudit.plan.demo import demo_inputs
from sdcaudit.plan.drafting.draft import draft_text
from sdcaudit.plan.drafting.guessing import guess_columns
from sdcaudit.plan.inputs import open_input, open_plan
from sdcaudit.plan.options import plan_from_options
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.plan_file import load_plan, relative_path
from sdcaudit.plan.sections import DataSettings
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.report.result import Result
from sdcaudit.report.saving import save
from sdcaudit.results import Progress, jsonable, no_progress
from sdcaudit.seeds import fresh_seed
from sdcaudit.tuning.frontier import read_frontier
from sdcaudit.tuning.sweep import sweep, tune

PathName = str | os.PathLike[str]
Data: TypeAlias = pd.DataFrame | PathName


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
    **options: Unpack[keywords.Attack],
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
    **options: Unpack[keywords.Mask],
) -> Result:
    """Mask the strata and PSUs, and make replicate weights. `.release.to_frame()` is the public file."""
    given = {**options, "weight": weight, "stratum": stratum, "psu": psu, "method": method, "replication": replication}
    return _command("mask", data, given, out, seed, progress)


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
    **options: Unpack[keywords.Precision],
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
    **options: Unpack[keywords.Risk],
) -> Result:
    """Estimate re-identification risk on the `keys`, and with what any replicate weights give away. See `.risk`."""
    return _command("risk", data, {**options, "weight": weight, "keys": keys}, out, seed, progress)


def protect_keys(
    data: Data,
    *,
    weight: str,
    keys: Names,
    out: PathName | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
    **options: Unpack[keywords.Protect],
) -> Result:
    """Recode and suppress values of the `keys`. See `.protection`; `.release.to_frame()` is the public file."""
    return _command("protect", data, {**options, "weight": weight, "keys": keys}, out, seed, progress)


def draft_plan(data: Data, *, out: PathName | None = None, **options: Unpack[keywords.Init]) -> str:
    """Return a commented plan with the likely columns filled in. With `out`, also write it there as plan.toml."""
    reading = ReadOptions.given(**options)
    source, folder = open_source(data, reading), Path(out or ".").expanduser()
    paths = {"file": None if isinstance(data, pd.DataFrame) else Path(data), "replicate_file": reading.replicate_file}
    relative = {key: relative_path(path.expanduser(), folder) for key, path in paths.items() if path}
    text = draft_text(guess_columns(source), jsonable(reading.model_dump(exclude_defaults=True)) | relative)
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
    plan, plan_file = _loaded(plan, data, seed)

    def work(folder: OutputFolder | None) -> Result:
        target = _target(folder, plan)
        frontier = read_frontier(plan.frontier) if plan.frontier else None
        result = Result(**vars(Run(*open_plan(plan, data), _seed(plan), progress, target).audit()))
        if frontier and list(frontier.inputs.values()) != list(result.inputs.values()):
            return replace(result, notes=(*result.notes, "The plan was tuned on other data, so no frontier is shown."))
        return replace(result, frontier=frontier)

    return _run(work, out, [*plan_file, *plan.paths()], progress)


def tune_masking(
    plan: Plan | PathName,
    *,
    data: Data | None = None,
    out: PathName | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Try many maskings; see `.frontier`. `.plan` holds the one that meets the policy at least cost, or the nearest.

    `jobs` limits the parallel processes. `dask` is the address of a Dask scheduler to run on; it gets the data.
    """
    plan, plan_file = _loaded(plan, data, seed)

    def work(folder: OutputFolder | None) -> Result:
        (source, settled), drawn = open_plan(plan, data), _seed(plan)
        outcome, frontier = tune(source, settled, drawn, progress, jobs=jobs, dask=dask)
        return Result(**vars(outcome), frontier=frontier)

    return _run(work, out, [*plan_file, *plan.paths()], progress)


def run_demo(*, out: PathName | None = None, seed: int | None = None, progress: Progress = no_progress) -> Result:
    """Tune and audit a release of a synthetic survey."""

    def work(folder: OutputFolder | None) -> Result:
        progress("Drawing a synthetic survey", 0.0)
        survey, profiles, plan = demo_inputs()
        plan, _ = _loaded(plan, None, seed)
        source, drawn = open_source(survey), _seed(plan)
        if folder:
            staged = folder.confidential("survey.parquet")
            write_table(staged, [survey])
            plan = replace(plan, data=DataSettings(file=folder.out / "confidential" / staged.name))
            source = open_source(staged)
        chosen, frontier = sweep(source, plan, drawn, progress)
        result = Result(**vars(Run(source, chosen, drawn, progress, _target(folder, plan), profiles).audit()))
        return replace(result, command="demo", frontier=frontier)

    return _run(work, out, [], progress)


def survey_design(data: pd.DataFrame, *, weight: str, **columns: Unpack[keywords.Design]) -> Design:
    """Return the design that the columns describe: `stratum`, `psu`, `ssu`, `fpc`, `certainty`, and `lonely_psu`."""
    return build_design(data, DesignSettings.given(weight=weight, **columns))[0]


def _command(
    name: str, data: Data, options: dict[str, Any], out: PathName | None, seed: int | None, progress: Progress
) -> Result:
    plan = _with_data(plan_from_options(name, options, seed=seed), data)

    def work(folder: OutputFolder | None) -> Result:
        target = _target(folder, plan)
        return Result(**vars(getattr(Run(open_input(plan, data), plan, _seed(plan), progress, target), name)()))

    totals = [options["totals"]] if isinstance(options.get("totals"), str | os.PathLike) else []
    return _run(work, out, [*plan.paths(), *totals], progress)


def _run(
    work: Callable[[OutputFolder | None], Result], out: PathName | None, inputs: list[Path], progress: Progress
) -> Result:
    """Do the work, and with `out` write its files, whole or not at all."""
    if out is None:
        return work(None)
    with OutputFolder(out, inputs=inputs) as folder:
        result = work(folder)
        progress("Writing the report", 0.0)
        result = save(result, folder)
    return replace(result, files=folder.written, notes=(*result.notes, *folder.notes))


def _loaded(plan: Plan | PathName, data: Data | None, seed: int | None) -> tuple[Plan, list[Path]]:
    """Return the plan with the caller's data and seed, and its file if it has one."""
    loaded, files = (plan, []) if isinstance(plan, Plan) else (load_plan(plan), [Path(plan).expanduser()])
    if seed is not None:
        loaded = Plan.from_dict(loaded.to_dict() | {"seed": seed})
    return loaded if data is None else _with_data(loaded, data), files


def _with_data(plan: Plan, data: Data) -> Plan:
    file = Path(data).expanduser() if isinstance(data, str | os.PathLike) else None
    return replace(plan, data=plan.data.model_copy(update={"file": file}))


def _seed(plan: Plan) -> int:
    return fresh_seed() if plan.seed is None else plan.seed


def _target(folder: OutputFolder | None, plan: Plan) -> Path | None:
    return folder.public(f"release.{plan.release.format}") if folder and not plan.existing else None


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
