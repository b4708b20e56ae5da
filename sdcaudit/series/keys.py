"""The keys that earlier releases showed of the same respondents. An outsider joins them to this release's own."""

from collections.abc import Collection

import pandas as pd

from sdcaudit.series.opening import Series

FEWEST_SHARED = 0.05
"""An earlier release that holds fewer of the records than this share adds no keys."""


def keys_shown_before(series: Series, released: Collection[str]) -> pd.DataFrame:
    """Return each record's latest published value of every earlier key that is not among the `released` columns."""
    known, columns = {name.casefold() for name in released}, dict[str, pd.Series]()
    for earlier in series.earlier:
        risk, table = earlier.release.folder.plan.risk, earlier.release.main
        if risk is None or (earlier.partner >= 0).mean() < FEWEST_SHARED:
            continue
        for key in risk.keys:
            if key.casefold() not in known and (name := table.spelling(key) or key) in table.public:
                shown = table.public[name].reindex(earlier.partner).reset_index(drop=True)
                columns[name] = shown.combine_first(columns[name]) if name in columns else shown
    return pd.DataFrame(columns)
