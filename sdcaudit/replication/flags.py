"""Columns that say yes or no of each record, such as "taken with certainty" or "responded"."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray
from sdcaudit.columns import describe_rows, find_column, label_text, level_codes
from sdcaudit.errors import DataError, listing

_YES, _NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f"}


def flag_values(data: pd.DataFrame, name: str, *, needed: BoolArray | None = None) -> BoolArray:
    """Read a column of 1 and 0, true and false, or yes and no. Codes 1 and 2 are refused: either could mean yes.

    Outside the `needed` records, any value that is not a yes is a no.
    """
    name = find_column(data.columns, name)
    codes, labels = level_codes(data[name])
    needed = np.ones(len(codes), dtype=bool) if needed is None else needed
    texts = [*(label_text(label).casefold() for label in labels), "missing values"]  # The last serves the code −1.
    if (bad := needed & np.array([text not in _YES | _NO for text in texts])[codes]).any():
        other = listing(texts[code] for code in np.unique(codes[bad]))
        raise DataError(
            f"Column {name} must be a flag, but it holds {other} ({describe_rows(bad)}).", "Code yes as 1 and no as 0."
        )
    return np.array([text in _YES for text in texts])[codes]
