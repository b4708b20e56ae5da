"""Values as 64-bit digests, so that two files can be compared whatever their types, without keeping the values."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import IntArray

Digests = NDArray[np.uint64]
MISSING = np.uint64(0)


def digests_of(column: pd.Series) -> Digests:
    """Return a digest of each value. 7, 7.0 and "7" get the same one; fractions count in single precision."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # It holds lists.
        codes, values = pd.factorize(column.astype(str))
    distinct = np.asarray(values)
    digests = _of_numbers(distinct) if distinct.dtype.kind in "biuf" else _of_texts(pd.Series(values))
    return np.append(digests, MISSING)[codes]


def combined(parts: Iterable[Digests], n_rows: int) -> Digests:
    """Return one digest for each row of several columns of digests."""
    whole = np.zeros(n_rows, dtype=np.uint64)
    for part in parts:
        whole = pd.util.hash_array(whole + np.uint64(1)) ^ part
    return whole


def positions(wanted: Digests, among: Digests) -> IntArray:
    """Return where each wanted digest first occurs among the others, or −1."""
    distinct, first = np.unique(among, return_index=True)
    return np.append(first, -1)[pd.Index(distinct).get_indexer(pd.Index(wanted))]


def _of_numbers(numbers: NDArray[np.generic]) -> Digests:
    if numbers.dtype.kind != "f":
        return pd.util.hash_array(numbers.astype(np.int64) + 2**62)
    floats = numbers.astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        is_whole = (floats % 1 == 0) & (np.abs(floats) < 2.0**62)
        fractions = pd.util.hash_array(floats.astype(np.float32).astype(np.float64))
    return np.where(is_whole, _of_numbers(np.where(is_whole, floats, 0).astype(np.int64)), fractions)


def _of_texts(values: pd.Series) -> Digests:
    texts = values.astype(str).str.strip()
    digests = np.where(texts == "", MISSING, pd.util.hash_array(texts.to_numpy(dtype=object)))
    # A leading zero makes a code of its own: 007 is not 7.
    for pattern, kind in ((r"-?(?:0|[1-9][0-9]{0,17})", np.int64), (r"-?[0-9]{1,15}\.[0-9]+", np.float64)):
        is_number = texts.str.fullmatch(pattern).to_numpy(dtype=bool)
        with suppress(ValueError):
            digests[is_number] = _of_numbers(texts[is_number].to_numpy(dtype=str).astype(kind))
    return digests
