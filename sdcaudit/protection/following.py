"""Old names."""

from sdcaudit.protection.other_forms import finer_keys

__all__ = ["finer_keys"]
