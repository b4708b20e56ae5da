"""What `tune` tried, for the terminal."""

import pandas as pd

from sdcaudit.report.text_table import text_table
from sdcaudit.tuning.frontier import Frontier, Option, Remedy

_FORMATS = {"exposure": "{:.1%}", "outsiders": "{:.1%}", "matches": "{:.2%}", "se_error": "{:.1%}", "df": "{:.1f}"}


def frontier_lines(frontier: Frontier, *, details: bool) -> list[str]:
    """Return a row for each option that was run, and a line for each remedy taken. `details` adds all the others."""
    shown = [option for option in frontier.options if details or option.draws != 0]
    rows = [
        (each.label, each.exposure, each.outsider_exposure, each.match_rate, each.se_error, each.least_df)
        for each in shown
    ]
    verdicts = [_verdict(option) + "  <- chosen" * (option == frontier.chosen) for option in shown]
    table = pd.DataFrame(rows, columns=["masking", *_FORMATS]).assign(verdict=verdicts).dropna(axis=1, how="all")
    lines = text_table(table, _FORMATS)
    if passed_over := len(frontier.options) - len(shown):
        lines.append(f"Not run: {passed_over} more, which these show to be hopeless.")
    if frontier.untried:
        lines.append(f"Not tried: {frontier.untried} more, since this method fails no check. See --whole-frontier.")
    if details:
        lines += [f"{option.label}: {reason}" for option in shown for reason in option.reasons.values()]
    lines += [f"Not possible: {label}. {why}" for label, why in frontier.refused.items()]
    return lines + [_remedy_line(remedy) for remedy in frontier.remedies if details or remedy.taken]


def _verdict(option: Option) -> str:
    parts = [f"{status} ({', '.join(names)})" for status in ("fail", "review") if (names := option.checks_that(status))]
    return (", ".join(parts) or option.verdict) + ", not run" * (option.draws == 0)


def _remedy_line(remedy: Remedy) -> str:
    pairs = {remedy.check: (remedy.before, remedy.after), "SE error": (remedy.se_error_before, remedy.se_error_after)}
    moves = [f"{name} {old:.1%} -> {new:.1%}" for name, (old, new) in pairs.items() if None not in (old, new)]
    return f"Remedy{'' if remedy.taken else ' not taken'}: {remedy.effect}" + f" ({'; '.join(moves)})" * bool(moves)
