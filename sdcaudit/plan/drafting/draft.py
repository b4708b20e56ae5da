"""A first plan for a file: the likely columns with the evidence for them, and each setting explained."""

import json
import textwrap
from collections.abc import Sequence
from typing import Any

from sdcaudit.columns.evidence import Candidate
from sdcaudit.errors import counted
from sdcaudit.plan.drafting.guessing import Guesses
from sdcaudit.plan.plan import SECTIONS
from sdcaudit.plan.versions import DEFAULTS, FORMAT_VERSION
from sdcaudit.results import jsonable

TO_DO = "# TO DO: "
"""Starts each line that tells the user what the draft could not settle."""

_INTRODUCTION = """\
# A plan for sdcaudit, drafted from the file's names, labels and values. Check every column that it names.
#   sdcaudit tune plan.toml    finds the release that meets the policy at the least cost
#   sdcaudit audit plan.toml   makes the release as it stands here, and judges it
# Paths are relative to this file. To use a setting that starts with #, remove the #. docs/plan.md lists them all."""
_MOST_CANDIDATES = 5
_TO_NAME = {
    "weight": "the full weight under [design]",
    "stratum": "the stratum under [design], if the sample has strata",
    "psu": "the PSU under [design], or state under [attack] that the sample has no clusters",
}


def draft_text(guesses: Guesses, data: dict[str, Any]) -> str:
    """Return the text of a plan whose [data] section holds `data`."""
    sections = [
        _INTRODUCTION,
        "\n".join(TO_DO + _one_line(task) for task in _open_questions(guesses)),
        f'format_version = {FORMAT_VERSION}\n# title = "The name of the release, for the report"',
        _section("[data]", *(_setting("data", key, value) for key, value in data.items())),
        _design(guesses),
        *(_existing(guesses) if guesses.replicates else _new_release(guesses)),
        _attack(guesses),
        _risk(guesses),
        _precision(guesses),
        _section(
            "[policy]",
            "# These are sdcaudit's defaults, not a standard. The release committee should set its own.",
            *(_setting("policy", key, value) for key, value in _defaults("policy").items() if isinstance(value, float)),
        ),
    ]
    if not guesses.replicates:
        sweep = [_setting("tune", key, _defaults("tune")[key], on=False) for key in ("methods", "seeds")]
        sections.append(_section("[tune]", *sweep))
    return "\n\n".join(filter(None, sections)) + "\n"


def _open_questions(guesses: Guesses) -> list[str]:
    roles, tasks = guesses.roles, []
    for role, what in _TO_NAME.items():
        choice = roles[role]
        if choice.taken or (role == "psu" and guesses.is_unclustered):
            continue
        names = ", ".join(each.name for each in choice.candidates[:_MOST_CANDIDATES])
        if names or role != "stratum":
            tasks.append(f"Name {what}. {f'Candidates: {names}.' if names else 'No column looks like it.'}")
    if not guesses.keys:
        tasks.append("Name the variables that an intruder may know, as keys under [risk].")
    if _is_normalised(guesses, 1) or _is_normalised(guesses, 1e6):
        tasks.append("The weights seem to be normalised, so they count no people. Give population_size under [risk].")
    return tasks + guesses.faults


def _is_normalised(guesses: Guesses, mean: float) -> bool:
    """Some surveys store a weight of mean 1 with six implied decimals."""
    return guesses.mean_weight is not None and 0.8 < guesses.mean_weight / mean < 1.25


def _design(guesses: Guesses) -> str:
    lonely = f"The file has {counted(guesses.n_lonely, 'such stratum', 'such strata')}." if guesses.n_lonely else ""
    return _section(
        "[design]",
        *(_role("design", role, guesses) for role in ("weight", "stratum", "psu", "ssu")),
        *(_role("design", role, guesses) for role in ("fpc", "certainty") if guesses.roles[role].candidates),
        _setting("design", "lonely_psu", "merge", on=bool(lonely), notes=[lonely]),
    )


def _existing(guesses: Guesses) -> list[str]:
    first, *others = (f"{names[0]}-{names[-1]}" for names in guesses.replicates)
    return [
        _section(
            "[existing]",
            "# The file has replicate weights, so it is audited as it stands. To make a new release in their place,",
            "# remove this section.",
            _setting("existing", "replicates", first, notes=[f"Another set: {other}" for other in others]),
            _setting("existing", "replication", "fay", on=False),
            _setting("existing", "fay_rho", 0.5, on=False),
            _setting("existing", "scale", 0.05, on=False),
        ),
        _section(
            "[weighting]",
            "# If the weights were calibrated, say on what, so that the true standard errors allow for it too.",
            _setting("weighting", "rake", ["COLUMN"], on=False),
        ),
    ]


def _new_release(guesses: Guesses) -> list[str]:
    early = [each.name for each in guesses.early_weights]
    return [
        _section(
            "[[masking]]",
            "# Blind replicates give the design's standard errors, and hold no clusters. tune tries other methods too.",
            _setting("masking", "method", _defaults("masking")["method"]),
        ),
        _section("[weighting]", _setting("weighting", "rake", ["COLUMN"], on=False)),
        _section(
            "[release]",
            _setting("release", "format", "parquet"),
            _columns("release", "renumber", guesses.ids),
            _columns("release", "extra_weights", [each.name for each in guesses.extra_weights], guesses.extra_weights),
            _setting("release", "drop", early or ["COLUMN"], on=False, notes=_evidence(guesses.early_weights)),
        ),
    ]


def _attack(guesses: Guesses) -> str:
    """What there is to hide. Only the owner knows that, unless the PSU column itself shows it."""
    psu, household = guesses.roles["psu"], guesses.roles["household"]
    why = [f"{psu.candidates[0].name} gives each record a PSU of its own."] if guesses.is_unclustered else []
    clusters = "households" if psu.taken or (household.taken and not why) else "none"
    return _section(
        "[attack]",
        _setting("attack", "clusters", clusters, on=bool(why), notes=why),
        _setting("attack", "public_strata", True, on=False),
    )


def _risk(guesses: Guesses) -> str:
    # Weights with implied decimals would pass for a huge population, in which nobody is at risk.
    on = bool(guesses.keys) and not _is_normalised(guesses, 1e6)
    sizes = [role for role in ("psu_probability", "psu_population") if guesses.roles[role].candidates]
    has_size = any(guesses.roles[role].taken for role in sizes)
    normalised = _is_normalised(guesses, 1) or _is_normalised(guesses, 1e6)
    return _section(
        "[risk]" if on else "# [risk]",
        _columns("risk", "keys", guesses.keys, on=on),
        _setting("risk", "missing_codes", guesses.missing_codes or ["-9"], on=on and bool(guesses.missing_codes)),
        *[_setting("risk", "population_size", 10_000_000, on=False)] * normalised,
        _role("risk", "household", guesses, on=on),
        *(_role("risk", role, guesses, on=on) for role in sizes),
        *[_setting("risk", "psu_population", 100_000, on=False)] * (not has_size and "psu_population" not in sizes),
    )


def _precision(guesses: Guesses) -> str:
    draws = guesses.plausible_values
    return _section(
        "[precision]",
        _columns("precision", "domains", guesses.domains),
        _setting("precision", "variables", ["COLUMN"], on=False),
        _setting("precision", "statistics", ["median(COLUMN)"], on=False),
        *(_setting("precision", f"imputations.{_toml(name)}", columns) for name, columns in draws.items()),
    )


def _defaults(section: str) -> dict[str, Any]:
    own = {key: field.default for key, field in SECTIONS[section].model_fields.items()}
    return own | DEFAULTS[FORMAT_VERSION].get(section, {})


def _role(section: str, role: str, guesses: Guesses, *, on: bool = True) -> str:
    """Spell the column that has a role. Where it is not settled, list the candidates and leave the line off."""
    choice = guesses.roles[role]
    is_taken = on and choice.taken is not None
    return _setting(section, role, choice.name or "COLUMN", on=is_taken, notes=_evidence(choice.candidates))


def _columns(section: str, key: str, names: list[str], why: Sequence[Candidate] = (), *, on: bool = True) -> str:
    return _setting(section, key, names or ["COLUMN"], on=on and bool(names), notes=_evidence(why))


def _evidence(candidates: Sequence[Candidate]) -> list[str]:
    return [f"  {_toml(each.name)}: {'; '.join(each.reasons)}." for each in candidates[:_MOST_CANDIDATES]]


def _setting(section: str, key: str, value: Any, *, on: bool = True, notes: Sequence[str] = ()) -> str:
    comments = [SECTIONS[section].model_fields[key.partition(".")[0]].description or "", *notes]
    lines = [
        line
        for comment in comments
        for line in textwrap.wrap(_one_line(comment), 116, initial_indent="# ", subsequent_indent=_margin(comment))
    ]
    return "\n".join([*lines, f"{'' if on else '# '}{key} = {_toml(value)}"])


def _margin(comment: str) -> str:
    return "#     " if comment.startswith(" ") else "# "


def _one_line(text: str) -> str:
    """Keep a name or label from the file inside its comment."""
    return "".join(character if character.isprintable() else " " for character in text)


def _toml(value: Any) -> str:
    """JSON spells texts, numbers and lists as TOML does, on one line, with every control character but one escaped."""
    return json.dumps(jsonable(value), ensure_ascii=False).replace("\x7f", "\\u007f")


def _section(heading: str, *settings: str) -> str:
    return "\n".join([heading, *settings])
