"""Old names."""

from typing import Any

from sdcaudit.risk import weights
from sdcaudit.risk.coding import code_column as variable_codes

__all__ = ["read_weights", "variable_codes"]


def read_weights(*arguments: Any) -> weights.Weights:
    found = weights.read_weights(*arguments)
    vars(found)["arguments"] = arguments
    return found
