"""A first plan for a file: the likely columns with the evidence for them, and each setting explained."""

import json
import textwrap
from collections.abc import Sequence
from typing import Any

from sdcaudit.columns.evidence import RoleCandidate
from sdcaudit.errors import counted, listing
from sdcaudit.files.formats.registry import WRITABLE
from sdcaudit.plan.drafting.guesses import Guesses
from sdcaudit.plan.drafting.questions import INNER_UNIT, MOST_CANDIDATES, decisions, open_questions
from sdcaudit.plan.plan import SECTIONS
from sdcaudit.plan.versions import DEFAULTS, FORMAT_VERSION
from sdcaudit.results import jsonable

TO_DO = "# TO DO: "
"""Starts each line that tells the user what the draft could not settle."""
NOTE = "# NOTE: "
"""Starts each line that tells the user what the draft leaves out of the release."""

_INTRODUCTION = """\
# A plan for sdcaudit, drafted from the file's names, labels and values. Check every column that it names.
{commands}
# Paths are relative to this file. To use a setting that starts with #, remove the #. docs/plan.md lists them all."""
_FOR_A_NEW_RELEASE = """\
#   sdcaudit tune plan.toml    finds the release that meets the policy at the least cost
#   sdcaudit audit plan.toml   makes the release as it stands here, and judges it"""
_FOR_AN_EXISTING_ONE = "#   sdcaudit audit plan.toml   judges the file as it stands"
# A floor on the people in a named area suits a survey of a country's residents, and not one of a town or of pupils.
_NATIONAL_POPULATION = 5_000_000


def draft_text(guesses: Guesses, data: dict[str, Any], linked: Sequence[dict[str, Any]] = ()) -> str:
    """Return the text of a plan whose [data] section holds `data`, with a section for each `linked` table."""
    sections = [
        _INTRODUCTION.format(commands=_FOR_AN_EXISTING_ONE if guesses.replicates else _FOR_A_NEW_RELEASE),
        "\n".join(TO_DO + _one_line(question.text) for question in open_questions(guesses)),
        "\n".join(NOTE + _one_line(decision) for decision in decisions(guesses)),
        f'format_version = {FORMAT_VERSION}\n# title = "The name of the release, for the report"',
        _section("[data]", *(_setting("data", key, value) for key, value in data.items())),
        _design(guesses),
        *(_section("[[linked]]", *(_setting("linked", *item) for item in table.items())) for table in linked),
        *(_existing(guesses) if guesses.replicates else _new_release(guesses)),
        _attack(guesses),
        _risk(guesses),
        _precision(guesses),
        _policy(guesses),
        _section(
            "[board]",
            "# Your answers to the review board. The report prints them, and lists the questions left open.",
            *(_setting("board", key, "...", on=False) for key in SECTIONS["board"].model_fields),
        ),
    ]
    if not guesses.replicates:
        sweep = [_setting("tune", key, _defaults("tune")[key], on=False) for key in ("methods", "seeds")]
        sections.append(_section("[tune]", *sweep))
    return "\n\n".join(filter(None, sections)) + "\n"


def _policy(guesses: Guesses) -> str:
    """Write every threshold. One that has no default is written at the value that its field gives as an example."""
    usual = {key: field.examples[0] for key, field in SECTIONS["policy"].model_fields.items() if field.examples}
    limits = {key: value for key, value in _defaults("policy").items() if isinstance(value, float)} | usual
    is_national = not guesses.is_normalised and guesses.population >= _NATIONAL_POPULATION
    return _section(
        "[policy]",
        "# These are sdcaudit's defaults, not a standard. The release committee should set its own.",
        *(
            _setting("policy", key, value, on=is_national or key != "min_area_population")
            for key, value in limits.items()
        ),
    )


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
    dropped = [each.column for each in guesses.identifiers] + guesses.inner_units
    why = [f"  {_toml(each.column)}: {each.kind}, {each.evidence}." for each in guesses.identifiers]
    why += [f"  {_toml(name)}: {INNER_UNIT}." for name in guesses.inner_units]
    if guesses.early_weights:
        why += ["Earlier weights can give the PSUs away, so consider adding these:", *_evidence(guesses.early_weights)]
    return [
        _section(
            "[[masking]]",
            "# Blind replicates give the design's standard errors, and hold no clusters. tune tries other methods too.",
            _setting("masking", "method", _defaults("masking")["method"]),
        ),
        _section("[weighting]", _setting("weighting", "rake", ["COLUMN"], on=False)),
        _section(
            "[release]",
            _setting("release", "format", guesses.format if guesses.format in WRITABLE else "parquet"),
            _columns("release", "renumber", guesses.ids),
            _columns("release", "extra_weights", [each.name for each in guesses.extra_weights], guesses.extra_weights),
            _setting("release", "drop", dropped or ["COLUMN"], on=bool(dropped), notes=why),
        ),
    ]


def _attack(guesses: Guesses) -> str:
    """Ask what the clusters are. The line is left off unless the PSU column itself shows the answer."""
    psu, household = guesses.roles["psu"], guesses.roles["household"]
    why = [f"{psu.candidates[0].name} gives each record a PSU of its own."] if guesses.is_unclustered else []
    if guesses.psus_are_households:
        why = [f"{psu.name} codes the same groups as {household.name}."]
    clusters = "households" if psu.taken or (household.taken and not why) else "none"
    return _section(
        "[attack]",
        _setting("attack", "clusters", clusters, on=bool(why), notes=why),
        _setting("attack", "public_strata", True, on=False),
    )


def _risk(guesses: Guesses) -> str:
    on = bool(guesses.keys)
    sizes = [role for role in ("psu_probability", "psu_population") if guesses.roles[role].candidates]
    has_size = any(guesses.roles[role].taken for role in sizes)
    more = [f"These look like keys too: {listing(guesses.other_keys, most=12)}."] * bool(guesses.other_keys)
    return _section(
        "[risk]" if on else "# [risk]",
        _setting("risk", "keys", guesses.keys or ["COLUMN"], on=on, notes=more),
        _setting("risk", "missing_codes", guesses.missing_codes or ["-9"], on=on and bool(guesses.missing_codes)),
        *[_setting("risk", "population_size", 10_000_000, on=False)] * guesses.is_normalised,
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


def _columns(section: str, key: str, names: list[str], why: Sequence[RoleCandidate] = ()) -> str:
    return _setting(section, key, names or ["COLUMN"], on=bool(names), notes=_evidence(why))


def _evidence(candidates: Sequence[RoleCandidate]) -> list[str]:
    return [f"  {_toml(each.name)}: {'; '.join(each.reasons)}." for each in candidates[:MOST_CANDIDATES]]


def _setting(section: str, key: str, value: Any, *, on: bool = True, notes: Sequence[str] = ()) -> str:
    """Spell a setting under its description and its `notes`. Unless it is `on`, it is commented out too."""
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
