"""The errors that sdcaudit raises. Each names its cause and a remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class SdcauditError(Exception):
    """A problem that the user can mend. The command line prints it and exits with `exit_status`."""

    exit_status = 1

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause}\n{self.remedy}"


class DataError(SdcauditError):
    """The data, or a file, cannot be used as it is."""


class UsageError(SdcauditError):
    """An option or a plan's setting is missing, unknown or impossible."""

    exit_status = 2


class Cancelled(Exception):
    """Raise this from a `progress` function to stop a run. A stopped `tune` returns what it has found, if anything."""


def listing(items: Iterable[object], *, most: int = 5) -> str:
    """Return the first few items for a message, as in "3, 8, 9 and 4 more"."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """Return a count with its noun, as in "1 stratum" or "2 strata"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def percent(share: float) -> str:
    """Spell a share, without rounding a near miss to all or to nothing."""
    if 0.999 < share < 1 - 1e-12 or 0 < share < 0.001:
        return "over 99.9%" if share > 0.5 else "under 0.1%"
    return f"{share:.1%}" if 0.99 < share < 1 - 1e-12 or 0 < share < 0.1 else f"{share:.0%}"


def nearest(name: str, candidates: Iterable[str], *, most: int = 3) -> list[str]:
    """Return the candidates spelled most like `name`, ignoring letter case."""
    folded = {candidate.casefold(): candidate for candidate in candidates}
    return [folded[match] for match in get_close_matches(name.casefold(), folded, n=most, cutoff=0.5)]
