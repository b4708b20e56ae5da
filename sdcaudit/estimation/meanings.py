"""The data as an analyst would prepare it: missing-value codes are missing, and numeric codes are categories."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from sdcaudit.columns.meaning import Meaning
from sdcaudit.estimation.terms import is_categorical


def without_missing_codes(data: pd.DataFrame, meanings: Mapping[str, Meaning], names: Iterable[str]) -> pd.DataFrame:
    """Return the data with the missing-value codes of the named columns blanked. The rest is shared, not copied."""
    data = data.copy(deep=False)
    for name in names:
        if name in meanings and (codes := meanings[name].missing_codes):
            data[name] = data[name].mask(replace(meanings[name], whole=data[name]).holding(codes))
    return data


def numeric_codes(data: pd.DataFrame, meanings: Mapping[str, Meaning], names: Iterable[str]) -> set[str]:
    """Return the named columns whose numbers stand for categories, so that their mean says nothing.

    A column with two codes is left out, since its mean is one of its proportions in all but scale.
    """
    codes = (meanings[name] for name in names if name in meanings and meanings[name].kind == "code")
    return {
        each.name
        for each in codes
        if len(each.whole_counts) - len(each.missing_codes) > 2 and not is_categorical(data[each.name])
    }
