"""Old names."""

from sdcaudit.protection.other_forms import OtherForm
from sdcaudit.protection.other_forms import find_other_forms as find_links

__all__ = ["OtherForm", "find_links"]
