"""The few figures that open a report, before and after masking."""

from dataclasses import dataclass

from sdcaudit.errors import listing, percent
from sdcaudit.report.result import Result
from sdcaudit.risk.result import about


@dataclass(frozen=True)
class KeyFigure:
    """A figure with its `meaning` in plain words. `before` is its value without masking or protection, if known."""

    title: str
    value: str
    meaning: str
    before: str | None = None


def key_figures(result: Result) -> list[KeyFigure]:
    """Return up to three figures: what is given away, who can be identified, and what it costs."""
    figures = (_exposure(result), _matches(result), _cost(result), _loss(result), _uniques(result), _df(result))
    return [figure for figure in figures if figure][:3]


def _exposure(result: Result) -> KeyFigure | None:
    if result.attack is None:
        return None
    if (after := result.attack.judged_exposure) is None:
        meaning = "Groups of records that the weights mark out. Without the true design they cannot be scored."
        return KeyFigure("Clusters found", f"{result.attack.clarity.n_clusters:,}", meaning)
    before = result.unmasked.attack.judged_exposure if result.unmasked else None
    psus, most = result.plan.board.psus_are or "PSUs", result.attack.most_exposed_psu
    meaning = f"How well the strongest intruder sorts records into their true {psus}: 0% is guessing, 100% is all."
    if most is not None and most > after:  # Not every intruder's groups are there to rank the PSUs by.
        meaning += f" For the most exposed one it is {percent(most)}."
    return KeyFigure(f"Exposure of the {psus}", percent(after), meaning, None if before is None else percent(before))


def _matches(result: Result) -> KeyFigure | None:
    if result.risk is None:
        return None
    after = result.matches or next(result.risk.geography.tail(1).itertuples())
    count, before = after.all_matches, None
    if result.unmasked and result.unmasked.matches:
        before = about(result.unmasked.matches.all_matches)
    elif result.protection and result.protection.before and result.command == "protect":
        before = about(result.protection.before.all_matches)
    bound = " This is a lower bound." if after.lower_bound else ""
    meaning = (
        f"Correct matches among the {result.risk.n_records:,} respondents, in a population of "
        f"{result.risk.population_size:,.0f}, for an intruder who knows {listing(result.risk.keys, most=8)}.{bound}"
    )
    return KeyFigure("Identifiable respondents", about(count), meaning, before)


def _cost(result: Result) -> KeyFigure | None:
    if result.precision is None or (after := result.precision.judged_error) is None:
        return None
    before = result.unmasked.precision.judged_error if result.unmasked and result.unmasked.precision else None
    meaning = "How far analysts' margins of error typically lie from the true ones"
    judged = next((check.value for check in result.checks if check.name == "se_error"), None)
    if judged is not None and result.plan.policy.se_beyond_noise:
        meaning += f", beyond the noise in those. With that noise it is {result.precision.plain_error:.1%}"
        after, before = judged, None
    meaning += "." if result.plan.release.weight_noise or result.protection else ". Masking changes no estimate."
    return KeyFigure("Change in standard errors", f"{after:.1%}", meaning, None if before is None else f"{before:.1%}")


def _loss(result: Result) -> KeyFigure | None:
    if result.protection is None:
        return None
    meaning = f"Lost by the changes to values, of which {result.protection.suppressed_values:,} are blanks."
    return KeyFigure("Information lost from the keys", f"{result.protection.entropy_lost:.1%}", meaning)


def _uniques(result: Result) -> KeyFigure | None:
    if result.risk is None:
        return None
    before = (
        about(result.protection.before.population_uniques) if result.protection and result.protection.before else None
    )
    meaning = "Respondents whose key values nobody else in the population is expected to share."
    return KeyFigure("Unique in the population", about(result.risk.population_uniques), meaning, before)


def _df(result: Result) -> KeyFigure | None:
    if result.precision is None or result.precision.least_df is None:
        return None
    unmasked = result.unmasked.precision if result.unmasked else None
    before = f"{unmasked.least_df:.1f}" if unmasked and unmasked.least_df else None
    meaning = f"The least in any domain. Analysts' software will assume {result.precision.masked_nominal_df:,}."
    return KeyFigure("Effective degrees of freedom", f"{result.precision.least_df:.1f}", meaning, before)
