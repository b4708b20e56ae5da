"""Releases made as `mask` makes them, but without the intruders, the pricing and the report, which take the time."""

from unittest import mock

import sdcaudit
from sdcaudit.plan.options import plan_from_options
from sdcaudit.results import no_progress


def release(plan, data, out=None):
    """Make the plan's release and price its series, if it has one. With `out`, write the folder."""

    def work(commands):
        own = commands._examination()
        return commands._result(
            "mask",
            "",
            own.study,
            own.release,
            commands._made(own, commands._unfollowed(own.study)),
            series=own.series(),
        )

    with mock.patch("sdcaudit.report.saving.render_report", lambda result: "-"):
        return sdcaudit.Workspace(plan, data)._run("mask", work, out, no_progress)


def mask_only(data, *, out=None, seed=None, **options):
    """Do the same for the options of `mask_design`."""
    return release(plan_from_options("mask", options, seed=seed), data, out)
