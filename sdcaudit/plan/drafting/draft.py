"""A first plan for a file, with the likely columns filled in and each setting explained."""

import json
import textwrap
from typing import Any

from sdcaudit.plan.drafting.guessing import Guesses
from sdcaudit.plan.plan import SECTIONS
from sdcaudit.plan.policy import Policy
from sdcaudit.plan.sweep import Sweep

_INTRODUCTION = """\
# A plan for sdcaudit. The columns are guesses from their names: check every one.
#   sdcaudit audit plan.toml   makes the release and judges it
#   sdcaudit tune plan.toml    finds the masking that meets the policy at the least cost
# Paths are relative to this file. To use a setting that starts with #, remove the #. docs/plan.md lists them all."""


def draft_text(guesses: Guesses, data: dict[str, Any]) -> str:
    """Return the text of a plan whose [data] section holds `data`."""
    region = [name for name in [guesses.best("region")] if name]
    design = [_guess("design", role, guesses) for role in ("weight", "stratum", "psu", "ssu")]
    sections = [
        f'{_INTRODUCTION}\n\nformat_version = 1\n# title = "The name of the release, for the report"',
        _section("[data]", *(_setting("data", key, value) for key, value in data.items())),
        _section("[design]", *design, _setting("design", "lonely_psu", "merge", on=False)),
        *(_existing(guesses) if guesses.replicates else _new_release(guesses, region)),
        _risk(guesses),
        _section(
            "[precision]",
            _setting("precision", "domains", region or ["COLUMN"], on=bool(region)),
            _setting("precision", "variables", ["COLUMN"], on=False),
            _setting("precision", "statistics", ["median(COLUMN)"], on=False),
        ),
        _section(
            "[policy]",
            "# These are sdcaudit's defaults, not a standard. The release committee should set its own.",
            *(_setting("policy", key, value) for key, value in Policy() if value is not None),
        ),
    ]
    if not guesses.replicates:
        sweep = [_setting("tune", key, getattr(Sweep(), key), on=False) for key in ("methods", "rates", "seeds")]
        sections.append(_section("[tune]", *sweep))
    return "\n\n".join(sections) + "\n"


def _existing(guesses: Guesses) -> list[str]:
    first, *others = (f"{names[0]}-{names[-1]}" for names in guesses.replicates)
    return [
        _section(
            "[existing]",
            "# The file has replicate weights, so it is audited as it stands. To make a new release in their place,",
            '# replace this section by [[masking]] with method = "balanced-swap".',
            _setting("existing", "replicates", first, others=others),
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


def _new_release(guesses: Guesses, region: list[str]) -> list[str]:
    ids = guesses.ids + guesses.roles["household"][:1]
    method = "balanced-swap" if guesses.best("psu") else "combine" if guesses.best("stratum") else "none"
    return [
        _section(
            "[[masking]]",
            "# Steps run in order; repeat [[masking]] for another. With hundreds of strata, try combine.",
            _setting("masking", "method", method),
            _setting("masking", "rate", 0.6, on=method == "balanced-swap"),
            _setting("masking", "within", region or ["COLUMN"], on=bool(region) and method != "none"),
        ),
        _section(
            "[replication]",
            _setting("replication", "method", "fay"),
            _setting("replication", "replicates", 80, on=False),
        ),
        _section("[weighting]", _setting("weighting", "rake", ["COLUMN"], on=False)),
        _section(
            "[release]",
            _setting("release", "format", "parquet"),
            _setting("release", "renumber", ids or ["COLUMN"], on=bool(ids)),
            _setting("release", "drop", ["COLUMN"], on=False),
        ),
    ]


def _risk(guesses: Guesses) -> str:
    on = bool(guesses.keys)
    return _section(
        "[risk]" if on else "# [risk]",
        _setting("risk", "keys", guesses.keys or ["COLUMN"], on=on),
        *(_guess("risk", role, guesses, on=on) for role in ("household", "psu_probability")),
        "# Without psu_probability or psu_population, the risk with geography is a lower bound and cannot pass.",
        _setting("risk", "psu_population", 100_000, on=False),
    )


def _guess(section: str, role: str, guesses: Guesses, *, on: bool = True) -> str:
    best = guesses.best(role)
    return _setting(section, role, best or "COLUMN", on=on and best is not None, others=guesses.roles[role][1:])


def _setting(section: str, key: str, value: Any, *, on: bool = True, others: list[str] | None = None) -> str:
    comment = SECTIONS[section].model_fields[key].description or ""
    if others:
        comment += f" Other candidates: {', '.join(map(_toml, others[:5]))}."
    lines = textwrap.wrap(comment, 116, initial_indent="# ", subsequent_indent="# ")
    return "\n".join([*lines, f"{'' if on else '# '}{key} = {_toml(value)}"])


def _toml(value: Any) -> str:
    """JSON spells texts, numbers and lists as TOML does, on one line, with every control character but one escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _section(heading: str, *settings: str) -> str:
    return "\n".join([heading, *settings])
