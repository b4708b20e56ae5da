"""Moved."""

from typing import Any

from sdcaudit.release.replicates.tables import margins_shown, released_tables, with_replicates

__all__ = ["companions_of", "margins_shown", "with_replicates"]


def companions_of(study: Any, plan: object) -> Any:
    return released_tables(study)
