"""Plausible values and multiple imputations: several columns that are draws of one variable."""

import re
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from sdcaudit.arrays import FloatArray, first_rows
from sdcaudit.columns import find_column, split_names
from sdcaudit.errors import DataError, UsageError, listing

Draws = dict[str, tuple[str, ...]]
"""For each imputed variable, its columns in the order of the draws."""

_FORMS = "Write each variable's name and its columns, as in math=PV*MATH, math=PV1MATH-PV5MATH or income=inc1,inc2,inc3"


def read_declared(value: Any) -> Draws:
    """Read a table of names and columns, or texts such as "math=PV*MATH, income=inc1,inc2"."""
    if isinstance(value, Mapping):
        if not all(isinstance(columns, str | list | tuple) and columns for columns in value.values()):
            raise ValueError(_FORMS)
        return {
            str(name): split_names(each if isinstance(each, str) else [*map(str, each)]) for name, each in value.items()
        }
    declared: Draws = {}
    name = None
    for part in re.split("[,;]", ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value or "")):
        opening, is_named, columns = (text.strip() for text in part.rpartition("="))
        if is_named and opening in declared:
            raise ValueError(f"Declare {opening} once")
        name = opening if is_named else name
        if part.strip():
            if not name or not columns:
                raise ValueError(_FORMS)
            declared[name] = (*declared.get(name, ()), columns)
    return declared


Imputations = Annotated[dict[str, tuple[str, ...]], BeforeValidator(read_declared)]
"""A setting that declares imputed variables. Their columns may be globs (PV*MATH) or ranges (PV1MATH-PV5MATH)."""


def find_draws(header: Iterable[str], declared: Mapping[str, Iterable[str]]) -> Draws:
    """Return the columns of each declared variable, as the header spells them."""
    header = [str(name) for name in header]
    draws = {
        name: tuple(dict.fromkeys(column for part in parts for column in _expand(part, header, name)))
        for name, parts in declared.items()
    }
    for name, columns in draws.items():
        if len(columns) < 2:
            raise UsageError(f"The imputed variable {name} has only one column, {columns[0]}.", f"{_FORMS}.")
        if name in header and name not in columns:
            raise UsageError(
                f"The imputed variable {name} has the name of another column.", f"Call it {name}_imputed, for instance."
            )
    return draws


def by_draw(draws: Draws) -> list[dict[str, str]]:
    """Return, for each draw, the column of every variable. No variables make one draw."""
    if len({len(columns) for columns in draws.values()}) > 1:
        counts = listing(f"{name} has {len(columns)}" for name, columns in draws.items())
        raise UsageError(
            f"Imputed variables that are used together need as many draws each, but {counts}.", f"{_FORMS}."
        )
    return [dict(zip(draws, columns, strict=True)) for columns in zip(*draws.values(), strict=True)] or [{}]


def pool_draws(table: pd.DataFrame, *sides: tuple[str, str, str]) -> pd.DataFrame:
    """Combine the rows that share a statistic and a domain, which are the draws of one figure.

    Each of the `sides` names the columns of an estimate, its variance and its df. The last gives `imputation_share`.
    Other numbers are averaged.
    """
    figure = table.groupby(["statistic", "domain"], sort=False).ngroup().to_numpy()
    counts = np.bincount(figure)
    if not (counts > 1).any():
        return table
    pooled = table.iloc[first_rows(figure)].reset_index(drop=True).assign(imputation_share=0.0)
    order, starts = np.argsort(figure, kind="stable"), np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 1]):
        chosen = np.flatnonzero(counts == count)
        draws = {name: table[name].to_numpy()[order[starts[chosen, None] + np.arange(count)]] for name in table}
        for name, values in draws.items():
            if values.dtype.kind in "if":
                mean = values.mean(axis=1)
                pooled.loc[chosen, name] = mean if values.dtype.kind == "f" else np.ceil(mean).astype(values.dtype)
        for estimate, variance, df in sides:
            combined = rubin(draws[estimate], draws[variance], draws[df].mean(axis=1))
            pooled.loc[chosen, [estimate, variance, "imputation_share", df]] = np.column_stack(combined)
    return pooled


def rubin(estimates: FloatArray, variances: FloatArray, df: FloatArray) -> tuple[FloatArray, ...]:
    """Combine draws, a column each, by Rubin's rules. Return the estimate, T, its share γ from imputation, and df.

    With M draws, mean variance U and variance B among the estimates, T = U + (1 + 1/M) B. The df are Barnard and
    Rubin's (1999), from 1 to `df`, those of complete data: 1/ν = γ²/(M − 1) + (df + 3)/(df (df + 1) (1 − γ)).
    """
    count = estimates.shape[1]
    between = (1 + 1 / count) * (estimates - estimates[:, :1]).var(axis=1, ddof=1)
    total = variances.mean(axis=1) + between
    with np.errstate(all="ignore"):
        share = np.where(total == 0, 0, between / total)
        combined = 1 / (share**2 / (count - 1) + (df + 3) / (df * (df + 1) * (1 - share)))
    # Where the sample has no variance of its own, the draws' df are all there is.
    combined = np.where(share == 0, df, np.where(share == 1, count - 1, np.maximum(combined, 1)))
    return estimates.mean(axis=1), total, share, combined


def _expand(part: str, header: list[str], variable: str) -> list[str]:
    if part in header:
        return [part]
    if ends := re.fullmatch(r"(.*?)(\d+)(\D*)-\1(\d+)\3", part, flags=re.IGNORECASE):
        numbered = (re.fullmatch(rf"{re.escape(ends[1])}(\d+){re.escape(ends[3])}", name, re.I) for name in header)
        found = [match[0] for match in numbered if match and int(ends[2]) <= int(match[1]) <= int(ends[4])]
        if len(found) != int(ends[4]) - int(ends[2]) + 1 or not found:
            raise DataError(
                f"The range {part} of {variable} is not all there: the data has {listing(found) or 'none of it'}.",
                "Name the columns that exist.",
            )
    elif "*" in part or "?" in part:
        found = [name for name in header if fnmatchcase(name.casefold(), part.casefold())]
        if not found:
            raise DataError(f"No column fits {part}, the pattern of {variable}.", f"{_FORMS}.")
    else:
        return [find_column(header, part)]
    return sorted(found, key=lambda name: [int(number) for number in re.findall(r"\d+", name)])
