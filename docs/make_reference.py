"""Rewrite the tables that end cli.md and plan.md from the settings themselves. A test checks that they are current."""

import json
from pathlib import Path

from sdcaudit.cli.flags import choices_of
from sdcaudit.plan.options import ROUTES
from sdcaudit.plan.plan import SECTIONS

MARK = "<!-- The rest is written by `python docs/make_reference.py`. -->\n"


def plan_tables() -> str:
    lines = []
    for name, section in SECTIONS.items():
        heading = f"[[{name}]]" if name == "masking" else f"[{name}]"
        lines += ["", f"### `{heading}`", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for key, field in section.model_fields.items():
            default = "required" if field.is_required() else ""
            if not default and field.default not in (None, (), {}):
                default = f"`{json.dumps(field.default)}`"
            meaning = (field.description or "").replace("*", r"\*")
            if choices := choices_of(field):
                meaning += f" Choose from {', '.join(f'`{choice}`' for choice in choices)}."
            lines.append(f"| `{key}` | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def flag_tables() -> str:
    lines = []
    for command, routes in ROUTES.items():
        lines += ["", f"### `{command}`", "", "| Section of the plan | Flags |", "|---|---|"]
        for section in dict.fromkeys(section for section, _ in routes.values()):
            flags = [f"`--{flag.replace('_', '-')}`" for flag, route in routes.items() if route[0] == section]
            lines.append(f"| [{section}](plan.md#{section}) | {', '.join(flags)} |")
    return "\n".join(lines) + "\n"


def pages() -> dict[Path, str]:
    """Return each page as it should be."""
    tables = {Path(__file__).with_name("plan.md"): plan_tables(), Path(__file__).with_name("cli.md"): flag_tables()}
    return {path: path.read_text(encoding="utf-8").split(MARK)[0] + MARK + text for path, text in tables.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
