"""The checks on what the released columns say outright: who a respondent is, and in how small an area."""

from typing import Any

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling
from sdcaudit.errors import counted, listing
from sdcaudit.plan.plan import Plan
from sdcaudit.release.contents.areas import Areas, of_unknown_size, smallest_of
from sdcaudit.remedies import dropping, without


def _identifiers(found: Assessment, limit: float, plan: Plan) -> Ruling:
    if (search := found.identifiers) is None:
        return "review", None, "Not run."
    if search.held:
        names = listing((f"{each.column} ({each.kind})" for each in search.held), most=4)
        advice = "Name each under drop or renumber, or under publish if it is meant for release."
        if plan.existing:
            advice = 'Remove them from the file. If they are harmless, add "identifiers" to waive under [policy].'
        return "fail", len(search.held) / search.n_columns, f"The release holds {names}. {advice}"
    if search.published:
        names = listing((f"{each.column} ({each.kind})" for each in search.published), most=4)
        return "pass", 0.0, f"None but those that the plan publishes by name: {names}."
    return "pass", 0.0, f"None was found in the values, labels or names of {counted(search.n_columns, 'column')}."


def _without_identifiers(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    """Renumber the ids and drop the rest; or else keep the year of a date of birth, which may be needed as a key."""
    if not found.identifiers:
        return []
    held, ids = [each.column for each in found.identifiers.held], found.identifiers.ids
    names = {"drop": [name for name in held if name not in ids], "renumber": [name for name in held if name in ids]}
    lines = {"release": {key: own for key, own in names.items() if own}}
    if not (dates := [name for name in names["drop"] if name in found.identifiers.dates]):
        return [lines]
    return [lines, without(lines, dropping(*dates)) | {"protection": {"round": dict.fromkeys(dates, "year")}}]


def _smallest_area(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    if not found.areas:
        return None
    least = smallest_of(found.areas)
    if least and least.smallest and least.smallest < limit:
        return "fail", least.smallest, f"{_spell(least, limit)} Recode or drop a geographic column."
    if unknown := of_unknown_size(found.areas):
        reason = f"The weights do not tell how many people live in the areas of {listing(unknown)}."
        return "review", None, f"{reason} Give population_size, or for sampled areas psu_population, under [risk]."
    assert least is not None
    return "pass", least.smallest, _spell(least, limit)


def _spell(areas: Areas, limit: float) -> str:
    columns = " × ".join(areas.columns)
    return (
        f"The smallest area of {columns} has a population of {areas.smallest:,.0f}; the least allowed is {limit:,.0f}."
    )


def _without_small_areas(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    """Drop the columns that name small areas alone, or else one of those that do so together."""
    small = [each for each in found.areas if each.smallest is not None and each.smallest < limit]
    alone = [each.columns[0] for each in small if len(each.columns) == 1]
    choices = [alone] if alone else [[name] for each in small for name in each.columns]
    return [{"release": {"drop": names}} for names in choices]


IDENTIFIERS = Rule(
    "identifiers", "No direct identifiers", None, _identifiers, remedies=_without_identifiers, outlasts_masking=True
)
AREA_POPULATION = Rule(
    "area_population",
    "Named areas are large",
    "min_area_population",
    _smallest_area,
    is_minimum=True,
    remedies=_without_small_areas,
    outlasts_masking=True,
)
