"""A result in plain words, on one screen: the answer, what was found and done, and the checks."""

import textwrap
from typing import TYPE_CHECKING

import pandas as pd

from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.assessment import Check
from sdcaudit.audit.checks.rule import spell_check
from sdcaudit.errors import counted, listing, percent
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.tuning.frontier import Frontier, Option, Remedy

if TYPE_CHECKING:
    from sdcaudit.report.result import Result

TABLE_INDENT = "  "
"""Starts each line of a table, which must not be wrapped."""
# Notes fill what is left of a screen, less the lines that say where the files are and what to do next.
_SCREEN_LINES, _SCREEN_WIDTH = 20, 100


def summary_lines(result: "Result", *, details: bool = False) -> list[str]:
    """Return the summary, a paragraph or a table row to a line. With `details` it holds every table and note."""
    paragraphs = [[result.headline]]
    if result.frontier and (details or result.command == "tune"):
        paragraphs.append(_frontier_lines(result.frontier, details=details))
    if details or result.command != "tune":
        paragraphs += [_release_lines(result), *_figure_lines(result, details)]
        paragraphs.append([str(result.coverage)] if result.coverage else [])
        paragraphs.append([_check_line(check, details) for check in result.checks])
    else:
        paragraphs.append([str(check) for check in result.checks if check.status != "pass"])
    lines = [line for paragraph in paragraphs if paragraph for line in ("", *paragraph)][1:]
    notes = [f"Note: {note}" for note in result.all_notes()]
    shown = len(notes)
    while not details and shown > 1 and _height([*lines, "", *notes[:shown]]) + (shown < len(notes)) > _SCREEN_LINES:
        shown -= 1
    more = [f"{counted(len(notes) - shown, 'more note')}: see the report, or add --details."] * (shown < len(notes))
    return lines + ([*("", *notes[:shown]), *more] if notes else [])


def masking_headline(result: "Result") -> str:
    """Say in one sentence what a masking hid and what it cost."""
    assert result.attack is not None and result.precision is not None
    after, error = result.attack.judged_exposure, result.precision.judged_error
    before = result.unmasked.attack.judged_exposure if result.unmasked else None
    if after is None:
        hid = "The release has no strata or PSUs to hide"
    elif not result.plan.is_masked:
        hid = f"The release is not masked: the strongest intruder's exposure is {percent(after)}"
    else:
        start = "" if before is None else f", against {percent(before)} unmasked"
        hid = f"After masking, the strongest intruder's exposure is {percent(after)}{start}"
    cost = "" if error is None else f", and standard errors typically differ from the true design's by {error:.1%}"
    return f"{hid}{cost}."


def _height(lines: list[str]) -> int:
    return sum(len(textwrap.wrap(line, _SCREEN_WIDTH)) or 1 for line in lines)


def _figure_lines(result: "Result", details: bool) -> list[list[str]]:
    if result.checks:
        return [result.precision.overview] if result.precision else []
    if result.command == "attack" and result.attack:
        return _attack_lines(result.attack, details)
    if result.attack and result.precision:
        return [_finding_lines(result.attack, details, only_side=True), _own_lines(result.precision)]
    if result.precision:
        return [_own_lines(result.precision)[1:], _estimate_lines(result.precision)]
    if result.protection:
        table = _table(result.protection.comparison, {"before": "{:,.4g}", "after": "{:,.4g}"})
        return [table, _own_lines(result.protection)[1:]]
    return [_own_lines(result.risk)[1:]]


def _own_lines(part: object) -> list[str]:
    """Return a part's own account without its notes, which are gathered at the end."""
    return [line for line in str(part).splitlines() if line not in getattr(part, "notes", ())]


def _check_line(check: Check, details: bool) -> str:
    if details or check.status != "pass" or check.value is None or not check.limit:
        return str(check)
    value, limit = spell_check(check)
    return f"PASS   {check.title}: {value} (at {'least' if check.is_minimum else 'most'} {limit})."


def _release_lines(result: "Result") -> list[str]:
    lines = [step.summary for step in result.masking] + ([str(result.series)] if result.series else [])
    if result.unmasked and (failed := [check for check in result.unmasked.checks if check.status == "fail"]):
        figures = listing(f"{check.name.replace('_', ' ')} {spell_check(check)[0]}".rstrip() for check in failed[:3])
        lines.insert(0, f"Without masking, the release would fail {counted(len(failed), 'check')}: {figures}.")
    if result.release and (replicates := result.release.replicates):
        withheld = f" Withheld: {listing(result.withheld, most=12)}." if result.withheld else ""
        more = f", with replicates too for {listing(each.name for each in result.further)}" * bool(result.further)
        lines.append(
            f"The release has {result.n_records:,} records and {replicates.n_replicates:,} replicate weights "
            f"({replicates.method}){more}.{withheld}"
        )
    return lines


def _attack_lines(attack: AttackResult, details: bool) -> list[list[str]]:
    zeros = f" ({attack.n_zero_weights:,} with a zero weight, left out)" if attack.n_zero_weights else ""
    size = f"{attack.n_records:,} records{zeros} and {attack.n_replicates:,} replicates. {attack.recognition}"
    rows = [
        (
            finding.title,
            finding.status,
            finding.exposure,
            finding.scores and finding.scores.error_rate,
            finding.chance and finding.chance.error_rate,
        )
        for finding in attack.findings
        if finding.status != "not applicable" and (details or finding.status != "nothing found")
    ]
    table = pd.DataFrame(rows, columns=["intruder", "outcome", "exposure", "misassigned", "by chance"])
    shares = dict.fromkeys(table.columns[2:], "{:.1%}")
    return [[size], _table(table.dropna(axis=1, how="all"), shares), _finding_lines(attack, details, only_side=False)]


def _finding_lines(attack: AttackResult, details: bool, *, only_side: bool) -> list[str]:
    """Return a line for each side channel that leaks, and unless `only_side`, for the main findings on the weights."""
    main = () if only_side else ("blind_clustering", "strata") * details + (attack.strongest.intruder,)
    return [
        f"{finding.title}: {finding.text} {finding.advice}".rstrip()
        for finding in attack.findings
        if finding.status == "found" and (finding.channel != "replicates" or finding.intruder in main)
    ]


def _estimate_lines(precision: PrecisionResult, most: int = 10) -> list[str]:
    has_truth = precision.true_nominal_df is not None
    shown = precision.worst(most) if has_truth and len(precision.table) > most else precision.table.head(most)
    columns = {"estimate": "{:,.5g}", "true_se": "{:,.4g}", "masked_se": "{:,.4g}", "se_ratio": "{:.3f}"}
    table = shown[["statistic", "domain", *columns]].dropna(axis=1, how="all")
    rest = len(precision.table) - len(shown)
    which = "the most changed" if has_truth else "the first"
    return _table(table, columns) + ([f"These are {which}; {rest:,} more are in precision.csv."] if rest else [])


def _frontier_lines(frontier: Frontier, *, details: bool) -> list[str]:
    """Return a row for each option that was run, and a line for each remedy taken. `details` adds all the others."""
    formats = {"exposure": "{:.1%}", "outsiders": "{:.1%}", "matches": "{:.2%}", "se_error": "{:.1%}", "df": "{:.1f}"}
    shown = [option for option in frontier.options if details or option.draws != 0]
    rows = [
        (each.label, each.exposure, each.outsider_exposure, each.match_rate, each.se_error, each.least_df)
        for each in shown
    ]
    verdicts = [_option_verdict(option) + "  <- chosen" * (option == frontier.chosen) for option in shown]
    table = pd.DataFrame(rows, columns=["masking", *formats]).assign(verdict=verdicts).dropna(axis=1, how="all")
    lines = _table(table, formats)
    if passed_over := len(frontier.options) - len(shown):
        lines.append(f"Not run: {passed_over} more, which these show to be hopeless.")
    if frontier.untried:
        lines.append(f"Not tried: {frontier.untried} more, since this method fails no check. See --whole-frontier.")
    if details:
        lines += [f"{option.label}: {reason}" for option in shown for reason in option.reasons.values()]
    lines += [f"Not possible: {label}. {why}" for label, why in frontier.refused.items()]
    return lines + [_remedy_line(remedy) for remedy in frontier.remedies if details or remedy.taken]


def _option_verdict(option: Option) -> str:
    parts = [f"{status} ({', '.join(names)})" for status in ("fail", "review") if (names := option.checks_that(status))]
    return (", ".join(parts) or option.verdict) + ", not run" * (option.draws == 0)


def _remedy_line(remedy: Remedy) -> str:
    pairs = {remedy.check: (remedy.before, remedy.after), "SE error": (remedy.se_error_before, remedy.se_error_after)}
    moves = [f"{name} {old:.1%} -> {new:.1%}" for name, (old, new) in pairs.items() if None not in (old, new)]
    return f"Remedy{'' if remedy.taken else ' not taken'}: {remedy.effect}" + f" ({'; '.join(moves)})" * bool(moves)


def _table(table: pd.DataFrame, formats: dict[str, str]) -> list[str]:
    """Lay a table out in columns. Those with a format are numbers, and are set to the right."""
    columns = []
    for name, column in table.items():
        spell = formats.get(str(name), "{}").format
        heading = str(name).replace("_", " ").replace("se ", "SE ").replace(" se", " SE")
        cells = [heading, *("" if pd.isna(value) else spell(value) for value in column)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if name in formats else cell.ljust(width) for cell in cells])
    return [TABLE_INDENT + "  ".join(row).rstrip() for row in zip(*columns, strict=True)] if len(table) else []
