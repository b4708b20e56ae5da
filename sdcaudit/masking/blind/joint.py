"""The former name of `unchanged_figures`."""

from typing import Any

from sdcaudit.masking.blind.series.earlier_figures import unchanged_figures


def differ_in_few_records(job: Any, now: Any, previous: Any, then: Any) -> Any:
    return unchanged_figures(job, now, previous, dict(enumerate(then)))
