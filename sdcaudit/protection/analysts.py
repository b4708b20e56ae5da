"""What users of a protected file must know to analyse it rightly. It is public, so it tells of no record."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from sdcaudit.columns import label_text
from sdcaudit.errors import listing
from sdcaudit.files.labels import Code
from sdcaudit.protection.latent.filling import Filled
from sdcaudit.protection.other_forms import OtherForm
from sdcaudit.protection.perturbing.applying import METHODS
from sdcaudit.protection.recoding import by_column
from sdcaudit.protection.table import TableToProtect

_BLANKED = (
    "Some values of {} were blanked for confidentiality. They are mostly rare ones, and so not missing at random: "
    "estimates that leave them out understate small groups."
)

Line = tuple[Sequence[str], str]
"""Some columns, and a text about them with {} for their names."""


def for_analysts(
    table: TableToProtect,
    final: pd.DataFrame,
    loss: pd.DataFrame,
    meanings: Mapping[str, Mapping[Code, str]],
    followed: Sequence[OtherForm],
    filled: Filled | None,
) -> tuple[str, ...]:
    """Return a line on each change to a released column."""
    blanked = [name for name in loss["variable"][loss["suppressed"] > 0] if final[name].notna().any()]
    lines = [*_on_recodes(table, meanings), *_on_perturbations(table, final, followed), (blanked, _BLANKED)]
    public = (([name for name in names if name not in table.context.withheld], text) for names, text in lines)
    texts = (text.replace("{}", listing(names, most=100), 1) for names, text in public if names)
    return (*texts, *(_on_filling(filled) if filled else ()))


def _on_recodes(table: TableToProtect, meanings: Mapping[str, Mapping[Code, str]]) -> Iterator[Line]:
    for name, step in by_column(table.data, table.rules.round).items():
        how = f"the first day of its {step}" if isinstance(step, str) else f"the nearest multiple of {label_text(step)}"
        yield [name], f"{{}} is rounded to {how}."
    for name, codes in meanings.items():
        text = "; ".join(f"{label_text(code)} stands for {meaning}" for code, meaning in codes.items())
        yield [name], f"In {{}}, {text}."


def _on_perturbations(table: TableToProtect, final: pd.DataFrame, followed: Sequence[OtherForm]) -> Iterator[Line]:
    cells = table.named(table.rules.perturb_within)
    within = f" within each cell of {listing(cells, most=20)}" if cells else ""
    for method in METHODS:
        names = table.named(method.columns(table.rules))
        for columns in [[name] for name in names] if method.described_by_column else [names] * bool(names):
            n_levels = None if within else len(table.coded(final, columns[0]).values)
            yield columns, method.describe(table.rules, within, n_levels)
        if method.uses_donors:
            along = [form.column for form in followed if form.key in names]
            yield along, f"Where {method.name} changed a value, {{}} changed with it."


def _on_filling(filled: Filled) -> Iterator[str]:
    names = list(filled.table["variable"][filled.table["filled"] > 0])
    if names and filled.imputations:
        columns = "; ".join(f"{each[0]} to {each[-1]}" for each in filled.imputations.values())
        yield (
            f"The columns {columns} repeat their keys, with blanks filled by M draws from a latent-class model. "
            "Analyse each draw, taking the same number for every key. The estimate is the mean of the M estimates, "
            "and its variance is the mean of their variances plus (1 + 1/M) times the variance between them."
        )
    elif names:
        yield (
            f"Blanks in {listing(names, most=100)} were filled with one draw from a latent-class model. Standard "
            "errors that involve them are too small."
        )
