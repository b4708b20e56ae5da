"""One input and one plan, with every stage remembered."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from sdcaudit.audit.stage import Memory, Run, StageValue
from sdcaudit.audit.stages.source import open_plan
from sdcaudit.commands import Commands
from sdcaudit.errors import Cancelled
from sdcaudit.files.output.folder import OutputFolder
from sdcaudit.files.paths import with_home
from sdcaudit.files.source import open_source
from sdcaudit.files.writing import write_table
from sdcaudit.plan.demo import demo_inputs
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.plan_file import load_plan
from sdcaudit.plan.sections import DataSettings
from sdcaudit.progress import Meter
from sdcaudit.report.result import Result
from sdcaudit.report.saving import save
from sdcaudit.results import Progress, no_progress
from sdcaudit.seeds import fresh_seed
from sdcaudit.series.stored.folder import check_out
from sdcaudit.threads import one_matrix_thread
from sdcaudit.tuning.frontier import Option, read_frontier
from sdcaudit.tuning.sweep import sweep

PathName = str | os.PathLike[str]
Data: TypeAlias = pd.DataFrame | PathName

_COPY_IS_DEEP = int(pd.__version__.split(".")[0]) < 3  # From pandas 3, a shallow copy is copied when it is written to.
_OTHER_SEED = (
    "The first draw of this masking fared better. The figures and the plan's seed are those of its worst draw."
)
_SAW_THE_DESIGN = (
    "tune chose this plan by looking at the true design. The privacy guarantee does not cover that choice."
)


class Workspace:
    """A plan on its input. Each stage is worked out when it is first asked for, and kept.

    `plan` is a `Plan` or the path of one, and `data` replaces its file. A plan without a seed gets one, which the
    workspaces made from this one share.

    With `out`, a call writes its command's folder. `progress` is called with what is being done and the share of the
    whole that is done, which only rises. It may raise `Cancelled`; the stages that had ended are kept.
    """

    def __init__(self, plan: Plan | PathName, data: Data | None = None) -> None:
        self._files = [] if isinstance(plan, Plan) else [with_home(plan)]
        self._plan = plan if isinstance(plan, Plan) else load_plan(plan)
        self._frame: Any = None
        if data is not None:
            file = with_home(data) if isinstance(data, str | os.PathLike) else None
            self._plan = replace(self._plan, data=self._plan.data.model_copy(update={"file": file}))
            # The stages remember these values, so what the caller does to the frame later must not reach them.
            self._frame = None if file else data.copy(deep=_COPY_IS_DEEP) if isinstance(data, pd.DataFrame) else data
        self._seed, self._memory = fresh_seed(), Memory()
        self._held: dict[str, list[StageValue]] = {}

    @property
    def plan(self) -> Plan:
        return self._plan

    def with_changes(self, changes: Mapping[str, Any]) -> "Workspace":
        """Return a workspace with other values in its plan, which shares every stage that they leave alone.

        `changes` are nested dicts, such as {"policy": {"max_exposure": 0.2}}. None removes a key or a section.
        """
        return self.with_plan(self._plan.changed(changes))

    def with_plan(self, plan: Plan) -> "Workspace":
        """Return a workspace with another plan, which shares every stage that the two plans have in common."""
        other = copy(self)
        other._plan, other._held, other._frame = plan, {}, None if plan.data.file else self._frame
        return other

    def audit(self, *, out: PathName | None = None, progress: Progress = no_progress) -> Result:
        """Make the release, or read an existing one, and judge it; see `.verdict` and `.checks`."""

        def work(commands: Commands) -> Result:
            frontier = read_frontier(self._plan.frontier) if self._plan.frontier else None
            result = commands.audit()
            if frontier and list(frontier.inputs.values()) != list(result.inputs.values()):
                note = "The plan was tuned on other data, so no frontier is shown."
                return replace(result, notes=(*result.notes, note))
            return replace(result, frontier=frontier)

        return self._run("audit", work, out, progress)

    def risk(self, *, out: PathName | None = None, progress: Progress = no_progress) -> Result:
        """Estimate the risk of the keys as the plan's protection leaves them, without masking; see `.risk`."""
        return self._run("risk", Commands.risk, out, progress)

    def tune(
        self,
        *,
        out: PathName | None = None,
        progress: Progress = no_progress,
        partial: Callable[[tuple[Option, ...]], None] = lambda options: None,
        jobs: int | None = None,
        dask: str | None = None,
    ) -> Result:
        """Try maskings and remedies; see `.frontier`. `.plan` meets the policy at the least cost, or comes nearest.

        `partial` is called with the options so far after each trial. If it is stopped, it returns the best of those.
        `jobs` limits the parallel processes. `dask` is the address of a Dask scheduler to run on; it gets the data.
        """

        def work(commands: Commands) -> Result:
            run, source = commands.run, commands.source
            with run.progress.part(0.9):
                plan, trial, frontier = sweep(run, source, commands.seed, partial=partial, jobs=jobs, dask=dask)
            try:
                final = Commands(replace(run, plan=plan.without_baseline(), notes=[]), source, trial.seed)
                result = None if frontier.stopped else final.audit()
            except (Cancelled, KeyboardInterrupt):
                result, frontier = None, replace(frontier, stopped=True)
            if result is None:  # The report makes do with the figures of the trial.
                known: dict[str, Any] = {"seed": trial.seed, "n_records": source.n_records, "inputs": frontier.inputs}
                result = Result(**vars(trial.found), **known, command="tune", headline="", plan=plan)
            notes = (
                *result.notes,
                *[_OTHER_SEED] * (trial.seed != commands.seed),
                *[_SAW_THE_DESIGN] * plan.has_epsilon,
            )
            result = replace(result, command="tune", headline=frontier.headline, plan=plan, notes=notes)
            return replace(result, frontier=frontier, release=None)

        return self._run("tune", work, out, progress)

    def _run(
        self,
        name: str,
        work: Callable[[Commands], Result],
        out: PathName | None,
        progress: Progress,
        *,
        from_flags: bool = False,
    ) -> Result:
        """Do the work of a command, and with `out` write its files, whole or not at all."""
        run = Run(self._plan, self._memory, Meter(progress))

        def worked(folder: OutputFolder | None) -> Result:
            source, plan = open_plan(run, self._frame, name_keys=not from_flags)
            seed = self._seed if plan.seed is None else plan.seed
            with one_matrix_thread():
                return work(Commands(replace(run, plan=plan), source, seed, folder, plan_files=self._files))

        try:
            if out is None:
                return worked(None)
            check_out(with_home(out), self._plan)
            with OutputFolder(out, inputs=[*self._files, *self._plan.paths()]) as folder:
                result = worked(folder)
                with suppress(*[Cancelled] * (name == "tune")):  # A stopped tune keeps what it has found.
                    run.progress("Writing the report", 0.0)
                result = save(result, folder)
            return replace(result, files=folder.written, notes=(*result.notes, *folder.notes))
        finally:
            self._held[name] = run.used
            self._memory.hold(run.used)


def run_command(
    name: str, plan: Plan, data: Data, out: PathName | None, progress: Progress, also_read: list[Path]
) -> Result:
    """Run a command whose flags were turned into this plan."""
    workspace = Workspace(plan, data)
    workspace._files += also_read
    return workspace._run(name, getattr(Commands, name), out, progress, from_flags=True)


def run_demo(out: PathName | None, seed: int | None, progress: Progress) -> Result:
    """Tune and audit the synthetic survey. It is saved too, so that the demo's plan can be run again."""
    survey, profiles, plan = demo_inputs()

    def work(commands: Commands) -> Result:
        run, source, folder = commands.run, commands.source, commands.folder
        if folder:
            write_table(staged := folder.confidential("survey.parquet"), survey)
            run = replace(
                run, plan=replace(run.plan, data=DataSettings(file=folder.out / "confidential" / staged.name))
            )
            source = open_source(staged)
        with run.progress.part(0.7):
            chosen, _, frontier = sweep(run, source, commands.seed)
        if frontier.stopped:
            raise Cancelled
        result = replace(commands, run=replace(run, plan=chosen), source=source, area_profiles=profiles).audit()
        return replace(result, command="demo", frontier=frontier)

    return Workspace(plan.changed({"seed": seed}), survey)._run("demo", work, out, progress)
