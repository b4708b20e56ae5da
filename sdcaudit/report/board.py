"""A review board's questions about a release, with the answers of the audit and of the file's owner."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

from sdcaudit.errors import counted, listing
from sdcaudit.plan.board import Board
from sdcaudit.release.contents.areas import of_unknown_size, smallest_of
from sdcaudit.release.contents.inventory import IDENTIFIER, REPLICATE, Inventory, InventoryEntry
from sdcaudit.report.result import Result
from sdcaudit.risk.result import about
from sdcaudit.series.stored.folder import MAIN

_NO_FIGURES = "The plan lists none to compare. It takes tables, tests and models under [precision]."


@dataclass(frozen=True)
class Answer:
    """`text` is None where the owner has not answered. `key` is then the setting under [board] that would."""

    question: str
    text: str | None
    key: str | None = None


def board_answers(result: Result) -> list[Answer]:
    """Return the answers about the release's contents, and for an audit those of the owner too."""
    inventory = result.inventory
    if inventory is None:
        return []
    answers = [
        Answer("What is released, and what was done to it?", _contents(inventory)),
        Answer("Are direct identifiers gone?", _identifiers(result, inventory)),
        Answer("Does anything else identify?", _other_keys(result, inventory)),
        Answer("How small are the named areas?", _areas(result)),
        Answer("What is top-coded?", _top_codes(inventory)),
    ]
    if result.checks and not result.plan.existing:
        own = next((check.reason for check in result.checks if check.name == "own_analyses"), _NO_FIGURES)
        answers.append(Answer("Do the published figures still hold?", own))
    if result.release and result.outputs:
        told = [name for name in ("README.md", "codebook.html", "codebook.xml") if name in result.outputs]
        answers.append(
            Answer("What are users told?", f"What the columns are and how values were changed: {listing(told)}.")
        )
    for key, field in Board.model_fields.items() if result.checks else ():
        if key != "psus_are":
            answers.append(Answer(field.description or key, getattr(result.plan.board, key), key))
    return answers


def inventory_rows(inventory: Inventory) -> Iterator[InventoryEntry]:
    """Yield the entries, with each run of replicate weights as one."""
    for _, run in groupby(inventory.columns, key=_set_of):
        first, *rest = run
        label = f"{counted(1 + len(rest), 'column')} {first.label if first.treatment == 'made here' else ''}"
        yield replace(first, column=f"{first.column} to {rest[-1].column}", label=label) if rest else first


def _set_of(entry: InventoryEntry) -> tuple[str, str]:
    return entry.table, entry.column.rstrip("0123456789") if entry.role == REPLICATE else f"column {entry.column}"


def _name(entry: InventoryEntry) -> str:
    return entry.column if entry.table == MAIN else f"{entry.table}.{entry.column}"


def _contents(inventory: Inventory) -> str:
    entries = [each for each in inventory.columns if each.role != REPLICATE]
    kinds = Counter(each.kind for each in entries if each.released)
    spelled = ", ".join(counted(count, kind) for kind, count in kinds.most_common())
    changed = [_name(each) for each in entries if each.released and each.treatment != "none"]
    withheld = [_name(each) for each in entries if not each.released]
    return (
        f"{counted(kinds.total(), 'column')} besides any replicate weights: {spelled}. "
        f"Changed: {listing(changed, most=8) or 'none'}. Withheld: {listing(withheld, most=8) or 'none'}. "
        "The appendix lists every column."
    )


def _identifiers(result: Result, inventory: Inventory) -> str:
    found = result.identifiers
    dropped = [_name(each) for each in inventory.columns if each.role.startswith(IDENTIFIER) and not each.released]
    sentences = []
    if found and found.held:
        sentences.append(f"No. The release holds {listing(found.held, most=8)}.")
    if found and found.published:
        sentences.append(f"The plan insists on publishing {listing(found.published, most=8)}.")
    if not sentences:
        sentences.append(
            "The search found no names, contact details, id numbers, coordinates, dates of birth or free text in it."
        )
    return " ".join(sentences + [f"Left out: {listing(dropped, most=8)}."] * bool(dropped))


def _other_keys(result: Result, inventory: Inventory) -> str:
    found = inventory.undeclared_keys
    if not found.keys:
        return "No other column is named or labelled like a usual key. Read the list of columns for any that is one."
    names = listing((key.column for key in found.keys), most=8)
    text = f"These look like keys, and the risk does not count them: {names}."
    if found.with_all is None:
        return text
    start = "" if found.without is None else f", against {about(found.without)} without"
    text += f" A rough estimate gives {about(found.with_all)} correct matches with them all{start}."
    return text + " That would be over the limit." * other_keys_matter(result)


def other_keys_matter(result: Result) -> bool:
    """Say whether the release would exceed the policy's limit on matches if its undeclared keys were counted."""
    with_all = result.inventory and result.inventory.undeclared_keys.with_all
    n_records = result.risk.n_records if result.risk else result.n_records
    return bool(result.checks and with_all and with_all > result.plan.policy.max_match_rate * n_records)


def _areas(result: Result) -> str:
    if not result.areas:
        return (
            "No released column is named or labelled like a place. If one is a place, give it as region under [risk]."
        )
    unknown = of_unknown_size(result.areas)
    sentences = [f"The weights do not tell the populations of {listing(unknown)}."] if unknown else []
    if least := smallest_of(result.areas):
        sentences.append(
            f"The smallest is one of the {least.n_areas:,} of {' × '.join(least.columns)}. Its weights add up to a "
            f"population of {least.smallest:,.0f}, from {counted(least.n_records, 'record')}."
        )
    return " ".join(sentences)


def _top_codes(inventory: Inventory) -> str:
    sentences = [
        f"{each.column}{'' if each.by_plan else ', as it came,'} at {each.code:,.10g}: {each.share:.1%} lie at or "
        f"{'above' if each.side == 'top' else 'below'} it ({counted(each.n_records, 'record')})."
        for each in sorted(inventory.top_codes, key=lambda each: not each.by_plan)[:4]
    ] or ["Nothing."]
    if len(inventory.top_codes) > 4:
        sentences.append(f"The appendix has {len(inventory.top_codes) - 4} more.")
    if inventory.long_tails:
        sentences.append(f"Not top-coded, though a few values lie far above the rest: {listing(inventory.long_tails)}.")
    return " ".join(sentences)
