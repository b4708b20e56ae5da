"""Each command: its library call, its arguments, and its exit status."""

import inspect
import json
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from sdcaudit import api
from sdcaudit.cli.flags import flags_for, option, option_value
from sdcaudit.cli.terminal import plain_errors, progress_display, show_lines, show_result
from sdcaudit.plan.drafting.draft import NOTE, TO_DO
from sdcaudit.plan.options import ROUTES
from sdcaudit.plan.versions import FORMAT_VERSION
from sdcaudit.report.result import Result
from sdcaudit.results import jsonable

POLICY_NOT_MET = 3

CALLS: dict[str, Callable[..., Result]] = {
    "demo": api.run_demo,
    "attack": api.attack_weights,
    "mask": api.mask_design,
    "precision": api.measure_precision,
    "risk": api.measure_risk,
    "protect": api.protect_keys,
    "audit": api.audit_release,
    "tune": api.tune_masking,
}


def command(name: str) -> Callable[..., None]:
    """Return the function that runs a command, with the signature from which typer makes its flags."""

    def run(*, as_json: bool, details: bool = False, **given: Any) -> None:
        with plain_errors(flags=() if "plan" in given else given):
            options = {key: option_value(key, value) for key, value in given.items()}
            if name in ("init", "verify"):
                (_init if name == "init" else _verify)(options, as_json)
                return
            with progress_display() as progress:
                result = CALLS[name](**options, progress=progress)
            show_result(result, as_json=as_json, details=details)
        if name in ("audit", "tune") and result.verdict != "pass":
            raise typer.Exit(POLICY_NOT_MET)

    parameters = _parameters(name)
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _init(options: dict[str, Any], as_json: bool) -> None:
    text = api.draft_plan(**options)
    path = options["out"] / "plan.toml"
    if as_json:
        typer.echo(json.dumps({"format_version": FORMAT_VERSION, "command": "init", "plan": str(path)}))
    else:
        to_do = [line.removeprefix("# ") for line in text.splitlines() if line.startswith((TO_DO, NOTE))]
        command = "audit" if options["follows"] or "existing" in tomllib.loads(text) else "tune"
        typed = f'"{path}"' if " " in str(path) else path
        show_lines([f"Wrote {path}.", *to_do, "", f"Check its columns, then run: sdcaudit {command} {typed}"])


def _verify(options: dict[str, Any], as_json: bool) -> None:
    found = api.verify_release(**options)
    if as_json:
        typer.echo(json.dumps({"command": "verify", "matches": found.matches} | jsonable(found)))
    else:
        show_lines(str(found).splitlines())
    if not found.matches:
        raise typer.Exit(1)


def _parameters(name: str) -> list[inspect.Parameter]:
    as_json = option("as_json", bool, False, "--json", help="Print the result as JSON, and nothing else.")
    data = _argument(
        "data", "FILE", "The survey file: CSV, Parquet (or a folder of parts), Stata, SPSS, SAS, R or Excel."
    )
    if name == "verify":
        return [_argument("folder", "DIR", "The folder that holds public/ and confidential/."), as_json]
    if name == "init":
        reading = {key: route for key, route in ROUTES["attack"].items() if route[0] == "data"}
        out = option("out", Path, Path(), metavar="DIR", help="The folder for plan.toml.")
        last = option("follows", Path | None, None, metavar="DIR", help="The last release's folder, to follow it.")
        return [data, out, last, as_json, *flags_for(reading)]
    usual_seed = "the plan's, or else a fresh one" if name in ("audit", "tune") else "a fresh one"
    common = [
        option("out", Path, Path("sdcaudit-out"), metavar="DIR", help="The folder for public/ and confidential/."),
        option("seed", int | None, None, metavar="N", help=f"Repeats a run. It is secret. Default: {usual_seed}."),
        option("details", bool, False, "--details", help="Print every table and note, not one screen."),
        as_json,
    ]
    if name in ROUTES:
        return [data, *flags_for(ROUTES[name]), *common]
    if name == "demo":
        return common
    parallel = [
        option(
            "jobs", int | None, None, min=1, metavar="N", help="How many processes. Default: for long work, all cores."
        ),
        option("dask", str | None, None, metavar="ADDRESS", help="A Dask scheduler to run on. It receives the data."),
        option("whole_frontier", bool, False, "--whole-frontier", help="Try every method, even once one has passed."),
    ]
    return [_argument("plan", "PLAN", "The plan, a TOML file."), *common, *(parallel if name == "tune" else ())]


def _argument(name: str, metavar: str, text: str) -> inspect.Parameter:
    annotation = Annotated[Path, typer.Argument(metavar=metavar, help=text, show_default=False, readable=False)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation)
