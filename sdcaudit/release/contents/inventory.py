"""Every column of every table: what it is, whether it is released, in what detail, and what was done to it."""

from collections.abc import Iterator
from dataclasses import dataclass

from sdcaudit.columns import columns_among, label_text
from sdcaudit.columns.identifiers.finding import find_identifiers
from sdcaudit.columns.identifiers.numbers import decimals_of
from sdcaudit.columns.meaning import Meaning
from sdcaudit.errors import counted
from sdcaudit.release.contents.identifiers import ReleasedIdentifiers
from sdcaudit.release.contents.top_codes import TopCode
from sdcaudit.release.contents.undeclared_keys import UndeclaredKeys
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study

REPLICATE, IDENTIFIER = "replicate weight", "direct identifier"


@dataclass(frozen=True)
class InventoryEntry:
    """One column. `detail` says how fine its released values are, and `treatment` what was done to it."""

    table: str
    column: str
    label: str
    kind: str
    role: str
    released: bool
    detail: str = ""
    treatment: str = ""
    unit: str | None = None


@dataclass(frozen=True, repr=False)
class Inventory:
    """What a review board asks about a release's `columns`. `long_tails` are amounts that may need a top code."""

    columns: tuple[InventoryEntry, ...]
    undeclared_keys: UndeclaredKeys
    top_codes: tuple[TopCode, ...]
    long_tails: tuple[str, ...]


def list_columns(
    main: Study, release: Release, identifiers: ReleasedIdentifiers, keys: tuple[str, ...]
) -> Iterator[InventoryEntry]:
    """Yield the columns of each input in its order, and then those that the release adds. No entry holds a value."""
    kinds = {each.column: each.kind for each in (*identifiers.held, *identifiers.published)}
    for table, made in zip(main.tables, (release, *release.linked.values()), strict=True):
        roles = _roles(table, keys)
        dropped = (table.meanings[name] for name in table.withheld if name in table.data and name not in roles)
        kinds |= {table.name_in_plan(each.column): each.kind for each in find_identifiers(dropped)}
        header = table.source.columns if table.source else list(table.data)
        for name in dict.fromkeys([*header, *made.data.columns]):
            place = table.name, name, table.labels[name].label if name in table.labels else ""
            if name in table.published:
                identifier = kinds.get(table.name_in_plan(name))
                yield _entry(table, made, *place[1:], f"{IDENTIFIER}: {identifier}" if identifier else roles.get(name))
            elif name in header:
                is_kept = made.supplied is not None
                yield InventoryEntry(*place, "amount", REPLICATE, is_kept, treatment="none" if is_kept else "replaced")
            else:
                yield InventoryEntry(*place, "id", "id", True, treatment="made here, of random numbers")
        for weight, names in made.replicate_sets.items() if not main.plan.existing else ():
            for name in names:
                yield InventoryEntry(table.name, name, f"of {weight}", "amount", REPLICATE, True, "", "made here")


def _roles(table: Study, keys: tuple[str, ...]) -> dict[str, str]:
    """Return the role that the plan gives each column. Of several, the later in this list counts."""
    plan, risk = table.main.plan, table.main.plan.risk
    by_role = {
        "domain": plan.precision.domains,
        "sensitive": risk.sensitive if risk else (),
        "key": keys,
        "id": (*table.renumbered, *(name for each in table.tables for name in each.id), risk and risk.household),
        "design": (*plan.design.columns, risk and risk.psu_probability, risk and risk.psu_population),
        "stratum": (plan.design.stratum,),
        "PSU": (plan.design.psu,),
        "extra weight": table.extra_weights,
        "weight": (table.weight,),
    }
    return {name: role for role, names in by_role.items() for name in table.columns_among(names)}


def _entry(table: Study, made: Release, name: str, label: str, role: str | None) -> InventoryEntry:
    released = table.published_meanings[name]
    original = table.meanings.get(name, released)
    kind = {"weight": "amount", "extra weight": "amount", "id": "id"}.get(role or "") or original.kind
    if name in made.data:
        detail, treatment = _detail(released, kind), "; ".join(_changes(table, made, name)) or "none"
    elif role in ("stratum", "PSU", "design"):
        detail, treatment = "", "withheld"
    else:
        is_dropped = columns_among([name], table.plan.release.drop)
        detail, treatment = "", "dropped by the plan" if is_dropped else "withheld; see the notes"
    unit = original.unit if table.plan.risk and table.plan.risk.household else None
    role = role or ("id" if kind == "id" else "variable")
    return InventoryEntry(table.name, name, label, kind, role, name in made.data, detail, treatment, unit)


def _detail(column: Meaning, kind: str) -> str:
    """Say how many values a column has, and how finely amounts and dates are given."""
    n_values = len(column.whole_counts)
    count = counted(n_values, "category", "categories") if kind == "code" else counted(n_values, "value")
    if kind == "amount" and len(values := column.distinct):
        decimals = decimals_of(values)
        if decimals:
            return f"{count}, {'unrounded' if decimals > 4 else counted(decimals, 'decimal')}"
        step = max(10**power for power in range(7) if power == 0 or (values % 10**power == 0).mean() >= 0.9)
        return f"{count}, {f'in steps of {step:,}' if step > 1 else 'whole'}"
    if kind == "date" and (dates := column.dates) is not None:
        parts = {"time of day": dates - dates.dt.normalize(), "day": dates.dt.day, "month": dates.dt.month}
        return f"{count}, to the " + next((part for part, each in parts.items() if each.nunique() > 1), "year")
    return count


def _changes(table: Study, made: Release, name: str) -> Iterator[str]:
    plan, rules, protection = table.main.plan, table.rules, table.protection
    if name in (table.weight, *table.extra_weights):
        yield from ["adjusted or calibrated"] * bool(plan.weighting.columns)
        yield from ["blurred by random noise"] * bool(plan.release.weight_noise)
    elif name in made.changed:
        yield "replaced by random numbers"
    if not protection:
        return
    for words, settings in (
        ("top-coded at", rules.top_code),
        ("bottom-coded at", rules.bottom_code),
        ("rounded to", rules.round),
    ):
        yield from (f"{words} {label_text(value)}" for key, value in settings.items() if columns_among([name], [key]))
    for words, names in (("recoded", rules.recode), ("microaggregated", rules.microaggregate), ("PRAM", rules.pram)):
        if columns_among([name], names):
            yield words
    if name not in table.data:
        yield "made here, by imputation"
    elif (marks := protection.changed.get(name)) is not None and marks.any() and name != table.weight:
        n_blank = int((marks & table.published[name].isna().to_numpy()).sum())
        yield from [f"{counted(n_blank, 'value')} suppressed"] * (n_blank > 0)
        yield from [f"{counted(int(marks.sum()) - n_blank, 'value')} changed"] * bool(marks.sum() > n_blank)
