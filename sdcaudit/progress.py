"""One share of the work done, which only rises, out of the reports of many steps."""

from collections.abc import Iterator
from contextlib import contextmanager

from sdcaudit.results import Progress, no_progress


class Meter:
    """A `Progress` for steps to report their own share to. It passes the share of the whole on to `show`."""

    def __init__(self, show: Progress = no_progress) -> None:
        self._show = show
        self._done, self._start, self._end = 0.0, 0.0, 1.0

    def __call__(self, step: str, share: float) -> None:
        self._done = max(self._done, self._start + (self._end - self._start) * min(share, 1.0))
        self._show(step, self._done)

    @contextmanager
    def part(self, share: float) -> Iterator[None]:
        """Give a step this share of what remains, so that nobody need know how many steps will follow."""
        outer = self._start, self._end
        self._start, self._end = self._done, self._done + share * (self._end - self._done)
        try:
            yield
        finally:
            self._done = self._end
            self._start, self._end = outer
