"""A result in plain words, for the terminal: one sentence first, then the figures behind it."""

from typing import TYPE_CHECKING

import pandas as pd

from sdcaudit.attack.findings import percent
from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.policy import TITLES, Check, judged_se_error, strongest_finding, verdict_of
from sdcaudit.errors import counted, listing
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.tuning.frontier import Frontier

if TYPE_CHECKING:
    from sdcaudit.audit.result import Result

TABLE_INDENT = "  "
"""Starts each line of a table, which must not be wrapped."""


def verdict_headline(checks: tuple[Check, ...]) -> str:
    """Say in one sentence whether a release meets the policy."""
    counts = {status: sum(c.status == status and not c.waived for c in checks) for status in ("pass", "review", "fail")}
    waived = sum(check.waived for check in checks)
    rest = f", and {counted(waived, 'is', 'are')} waived" if waived else ""
    match verdict_of(checks):
        case "pass":
            return f"The release meets the policy: {'' if waived else 'all '}{counts['pass']} checks pass{rest}."
        case "fail":
            return f"The release does not meet the policy: it fails {counts['fail']} of {len(checks)} checks{rest}."
        case _:
            return (
                f"The release is not cleared: {counted(counts['review'], 'check needs', 'checks need')} review{rest}."
            )


def tuning_headline(frontier: Frontier) -> str:
    """Say in one sentence which masking to use, or what stands in the way."""
    chosen, tried = frontier.chosen, counted(len(frontier.options), "option")
    if chosen.verdict == "pass":
        return f"Of {tried}, the one that meets the policy at the least cost is: {chosen.label}."
    state = "fails" if chosen.verdict == "fail" else "needs review"
    title = {str(name): text for name, text in TITLES.items()}[chosen.binding]
    return f'None of {tried} meets the policy; the nearest is {chosen.label}, where the check "{title}" {state}.'


def masking_headline(result: "Result") -> str:
    """Say in one sentence what a masking hid and what it cost."""
    after, error = exposure_of(result.attack), judged_se_error(result.precision)
    before = exposure_of(result.unmasked.attack) if result.unmasked else None
    if after is None:
        hid = "The release has no strata or PSUs to hide"
    elif all(step.method == "none" for step in result.masking):
        hid = f"The release is not masked: the strongest intruder's exposure is {percent(after)}"
    else:
        start = "" if before is None else f", against {percent(before)} unmasked"
        hid = f"After masking, the strongest intruder's exposure is {percent(after)}{start}"
    cost = "" if error is None else f", and standard errors typically differ from the true design's by {error:.1%}"
    return f"{hid}{cost}."


def exposure_of(attack: AttackResult | None) -> float | None:
    """Return the exposure that the policy checks."""
    strongest = strongest_finding(attack.findings) if attack else None
    return strongest.exposure if strongest else None


def all_notes(result: "Result") -> tuple[str, ...]:
    """Return the notes of the run and of each of its parts, without repeats."""
    parts = (result, result.attack, result.precision, result.protection, result.risk)
    return tuple(dict.fromkeys(note for part in parts if part for note in part.notes))


def summary_lines(result: "Result") -> list[str]:
    """Return the summary, a paragraph or a table row to a line."""
    paragraphs = [[result.headline]]
    if result.frontier and result.command != "audit":
        paragraphs.append(_frontier_lines(result.frontier))
    if result.checks:
        paragraphs += _check_lines(result)
    elif result.command == "attack" and result.attack:
        paragraphs += _attack_lines(result.attack)
    elif result.command == "mask" and result.attack and result.precision:
        paragraphs += [_release_lines(result), [result.attack.headline, *_found(result.attack, only_side=True)]]
        paragraphs.append(_own_lines(result.precision))
    elif result.precision:
        paragraphs += [_own_lines(result.precision)[1:], _estimate_lines(result.precision)]
    elif result.protection:
        paragraphs.append(_table(result.protection.comparison, {"before": "{:,.4g}", "after": "{:,.4g}"}))
        paragraphs.append(_own_lines(result.protection)[1:])
    elif result.risk:
        paragraphs.append(_own_lines(result.risk)[1:])
    paragraphs.append([f"Note: {note}" for note in all_notes(result)])
    return [line for paragraph in paragraphs if paragraph for line in ("", *paragraph)][1:]


def _own_lines(part: object) -> list[str]:
    """Return a part's own account without its notes, which are gathered at the end."""
    return [line for line in str(part).splitlines() if line not in getattr(part, "notes", ())]


def _check_lines(result: "Result") -> list[list[str]]:
    paragraphs = []
    if result.unmasked and (failed := [check for check in result.unmasked.checks if check.status == "fail"]):
        paragraphs.append(["Without masking, the release would fail:", *map(str, failed)])
    if result.masking:
        paragraphs.append(_release_lines(result))
    return [*paragraphs, list(map(str, result.checks))]


def _release_lines(result: "Result") -> list[str]:
    lines = [step.summary for step in result.masking]
    if result.release and (replicates := result.release.replicates):
        withheld = f" Withheld: {listing(result.withheld, most=12)}." if result.withheld else ""
        lines.append(
            f"The release has {result.n_records:,} records and {replicates.n_replicates:,} replicate weights "
            f"({replicates.method}).{withheld}"
        )
    return lines


def _attack_lines(attack: AttackResult) -> list[list[str]]:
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
        if finding.status != "not applicable"
    ]
    table = pd.DataFrame(rows, columns=["intruder", "outcome", "exposure", "misassigned", "by chance"])
    shares = dict.fromkeys(table.columns[2:], "{:.1%}")
    return [[size], _table(table.dropna(axis=1, how="all"), shares), _found(attack, only_side=False)]


def _found(attack: AttackResult, *, only_side: bool) -> list[str]:
    """Tell of the side channels that leak, and unless `only_side` of the main findings on the replicate weights."""
    main = () if only_side else ("blind_clustering", "strata", attack.strongest.intruder)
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


def _frontier_lines(frontier: Frontier) -> list[str]:
    table = frontier.to_frame()
    table["verdict"] += table["binding"].where(table["verdict"] != "pass").map(" ({})".format, "ignore").fillna("")
    table.loc[table["chosen"], "verdict"] += "  <- chosen"
    formats = {"exposure": "{:.0%}", "match_rate": "{:.2%}", "se_error": "{:.1%}", "least_df": "{:.1f}"}
    table = table[["label", *formats, "verdict"]].rename(columns={"label": "masking"}).dropna(axis=1, how="all")
    return _table(table, formats) + [f"Not possible: {label}. {why}" for label, why in frontier.refused.items()]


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
