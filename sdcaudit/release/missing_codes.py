"""The values of a released table that stand for "no answer". Not every file format can mark them as such."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sdcaudit.columns import label_text
from sdcaudit.columns.meaning import Meaning, in_order
from sdcaudit.files.labels import Labels, tag_names, tags_of


def missing_codes(
    columns: Mapping[str, pd.Series], labels: Labels, meanings: Mapping[str, Meaning]
) -> dict[str, tuple[str, ...]]:
    """Return the codes that each stored column holds and the audit treats as missing.

    These are SPSS's user-missing values, the tags .a to .z, and the codes that the plan or a label calls missing.
    """
    found = {}
    for name, column in columns.items():
        own, called = labels[name], meanings[name].missing_codes if name in meanings else ()
        values = column.dropna().drop_duplicates().tolist() if own.missing or called else []
        codes = [
            x for x in values if label_text(x) in called or (isinstance(x, int | float | str) and own.is_missing(x))
        ]
        tags = np.unique(tags_of(column)) if own.tagged else np.zeros(0, dtype=np.uint8)
        if spelled := (*in_order(map(label_text, codes)), *tag_names(tags[tags > 0])):
            found[name] = spelled
    return found
