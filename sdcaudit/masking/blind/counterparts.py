"""The former names of series/earlier_figures.py."""

from typing import Any

from sdcaudit.masking.blind.series.earlier_figures import job_of, replicate_changes, same_figures

__all__ = ["Counterparts", "job_of", "replicate_changes"]


class Counterparts:
    def __init__(self, previous: Any) -> None:
        self.previous = previous

    def of(self, feature: Any) -> Any:
        return same_figures([feature], self.previous).get(0)
