"""A result in plain words, on one screen: the answer, what was found and done, and the checks."""

import textwrap
from typing import TYPE_CHECKING

import pandas as pd

from sdcaudit.attack.findings import percent
from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.assessment import Check
from sdcaudit.audit.checks.rule import spell_check
from sdcaudit.errors import counted, listing
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.report.frontier_lines import frontier_lines
from sdcaudit.report.text_table import text_table

if TYPE_CHECKING:
    from sdcaudit.report.result import Result

# Notes fill what is left of a screen, less the lines that say where the files are and what to do next.
_SCREEN_LINES, _SCREEN_WIDTH = 20, 100


def summary_lines(result: "Result", *, details: bool = False) -> list[str]:
    """Return the summary, a paragraph or a table row to a line. With `details` it holds every table and note."""
    paragraphs = [[result.headline]]
    if result.frontier and (details or result.command == "tune"):
        paragraphs.append(frontier_lines(result.frontier, details=details))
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
        return [_found(result.attack, details, only_side=True), _own_lines(result.precision)]
    if result.precision:
        return [_own_lines(result.precision)[1:], _estimate_lines(result.precision)]
    if result.protection:
        table = text_table(result.protection.comparison, {"before": "{:,.4g}", "after": "{:,.4g}"})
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
    return [[size], text_table(table.dropna(axis=1, how="all"), shares), _found(attack, details, only_side=False)]


def _found(attack: AttackResult, details: bool, *, only_side: bool) -> list[str]:
    """Tell of the side channels that leak, and unless `only_side` of the main findings on the replicate weights."""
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
    return text_table(table, columns) + ([f"These are {which}; {rest:,} more are in precision.csv."] if rest else [])
