"""What recoding and suppression cost, measured by entropy (de Waal and Willenborg 1996, §7)."""

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.columns import label_text
from sdcaudit.risk.inputs import variable_codes
from sdcaudit.risk.measures.counts import distinct_cells
from sdcaudit.risk.settings import RiskSettings


def loss_table(
    data: pd.DataFrame, recoded: pd.DataFrame, protected: pd.DataFrame, names: list[str], settings: RiskSettings
) -> pd.DataFrame:
    """Count each variable's changed values, and give its entropy in bits and the share of that which is lost."""
    rows = []
    for name in names:
        (old, old_labels), (middle, labels), (new, new_labels) = (
            variable_codes(frame, name, settings.missing_codes) for frame in (data, recoded, protected)
        )
        spelled = [np.array(["", *map(label_text, each)], dtype=object) for each in (old_labels, labels)]
        n_recoded = int((spelled[0][old] != spelled[1][middle]).sum())
        entropy = _entropy(old)
        suppressed = (new == 0) & (middle != 0)
        lost = _entropy_lost(old, middle, suppressed)
        n_suppressed = int(suppressed.sum())
        rows.append((name, len(old_labels), len(new_labels), n_recoded, n_suppressed, entropy, lost / (entropy or 1)))
    columns = ["variable", "levels_before", "levels_after", "recoded", "suppressed", "entropy", "entropy_lost"]
    return pd.DataFrame(rows, columns=columns)


def _entropy(codes: IntArray) -> float:
    share = np.bincount(codes) / len(codes)
    return float(-scipy.special.xlogy(share, share).sum() / np.log(2))


def _entropy_lost(old: IntArray, recoded: IntArray, suppressed: BoolArray) -> float:
    """Return the mean bits needed to tell a record's old value from its new one, or from nothing if suppressed."""
    pair = distinct_cells(np.array([old, recoded]))[0]
    chance = np.where(
        suppressed, np.bincount(old)[old] / len(old), np.bincount(pair)[pair] / np.bincount(recoded)[recoded]
    )
    return float(-np.log2(chance).mean()) + 0.0
