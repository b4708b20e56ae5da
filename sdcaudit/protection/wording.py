"""Old names."""

from sdcaudit.protection.other_forms import finer_key_notes

__all__ = ["finer_key_notes"]
