"""The rules of the search, on trials whose figures are given."""

from types import SimpleNamespace

import numpy as np
import pytest

from sdcaudit.audit.assessment import Check
from sdcaudit.design import Design
from sdcaudit.plan.plan import Plan
from sdcaudit.tuning.candidates import candidates, label_of
from sdcaudit.tuning.frontier import Frontier
from sdcaudit.tuning.search import Search
from sdcaudit.tuning.trials import Trial

LIMITS = {"exposure": 0.5, "se_error": 0.2, "se_bias": 0.1, "matches": 0.01}
DESIGN = Design.from_codes(weight=np.ones(48), stratum=np.arange(48) // 2, psu=np.arange(48))


def search(figures, **tune):
    """`figures(step, seed)` gives the checks' values, with None for one that needs review."""
    plan = Plan.from_dict({"design": {"weight": "w"}, "tune": {"methods": ["balanced-swap"]} | tune})
    asked = []

    def trial(masking, seed, *_):
        asked.append((label_of(masking), seed))
        checks = [
            Check(
                name, "", "review" if x is None else "fail" if x > LIMITS[name] else "pass", x, LIMITS[name], "", False
            )
            for name, x in figures(masking[0], seed).items()
        ]
        clusters = SimpleNamespace(exposure=checks[0].value)
        attack = SimpleNamespace(replicate_exposure=checks[0].value, finding=lambda _: clusters)
        return Trial(masking, seed, SimpleNamespace(checks=tuple(checks), precision=None, attack=attack))

    trials = SimpleNamespace(trial=trial, plan=plan)
    return Search(trials, candidates(plan, DESIGN), [0, 1, 2], plan), asked


def swap(step, seed):
    rate = step.rate or 0
    return {"exposure": 0.98 - rate, "se_error": rate / 5}


def test_only_the_leader_is_drawn_again_and_hopeless_rates_are_not_run():
    started, asked = search(swap)
    assert started.run().candidate.label == "balanced-swap, rate 0.5"
    assert [label for label, seed in asked if seed] == ["balanced-swap, rate 0.5"] * 2
    rows = [(option.verdict, option.draws) for option in started.options().values()]
    assert rows == [("fail", 1), ("fail", 0), ("fail", 0), ("pass", 3), ("pass", 1), ("pass", 1)]


def test_a_higher_rate_is_tried_only_where_the_highest_hides_too_little():
    started, asked = search(lambda step, seed: swap(step, seed) | {"exposure": 1.25 - (step.rate or 0)})
    assert started.run().candidate.label == "balanced-swap, rate 0.8"
    assert ("balanced-swap, rate 0.9", 0) not in asked


def test_rates_that_the_plan_lists_are_all_run():
    started, _ = search(swap, rates=[0.1, 0.2, 0.7])
    started.run()
    assert all(option.exposure is not None for option in started.options().values())


def test_a_leader_that_passed_by_luck_shows_its_failing_draw_and_gives_way():
    started, _ = search(lambda step, seed: swap(step, seed) | {"se_bias": 0.3 * (step.rate == 0.5 and seed == 2)})
    assert started.run().candidate.label == "balanced-swap, rate 0.6"
    assert list(started.options().values())[3].unmet == {"se_bias": "fail"}


@pytest.mark.parametrize("seed", range(30))
def test_the_verdict_is_that_of_drawing_every_option_every_time(seed):
    noise = np.random.default_rng(seed).normal(0, 0.02, (8, 3, 2))

    def figures(step, draw):
        rate, luck = step.rate or 0, noise[round(10 * (step.rate or 0)), draw]
        return {"exposure": 1 - rate + luck[0], "se_error": 0.13 + rate / 10 + luck[1]}

    started, _ = search(figures)
    passing = [
        each.label
        for each in started.entries
        if not each.reserve
        and all(x <= LIMITS[name] for draw in range(3) for name, x in figures(each.masking[0], draw).items())
    ]
    winner = started.run()
    assert winner.candidate.label in passing if passing else winner.shown.verdict == "fail" or winner.candidate.reserve


def test_no_masking_is_never_the_nearest_and_every_unmet_check_is_named():
    def figures(step, seed):
        masked = step.method != "none"
        return swap(step, seed) | {"se_error": 0.9 * masked, "se_bias": 0.5 * masked, "matches": None}

    started, _ = search(figures, rates=[0.7])
    chosen = started.run().option()
    assert Frontier((chosen,), chosen, 3, {}, {}).headline.endswith(
        'With balanced-swap, rate 0.7, the checks "Standard errors are not biased" and "Standard errors '
        'stay close" fail, and the check "Few people can be identified" needs review.'
    )


@pytest.mark.parametrize(("exposure", "method"), [(0.05, "blind"), (0.6, "balanced-swap")])
def test_the_preferred_method_wins_only_if_it_passes(exposure, method):
    def figures(step, seed):
        return {"exposure": exposure, "se_error": 0.19} if step.method == "blind" else swap(step, seed)

    started, _ = search(figures, methods=["blind", "balanced-swap"], prefer="blind")
    assert started.run().option().method == method


@pytest.mark.parametrize("whole", [False, True])
def test_no_swap_is_tried_once_the_preferred_method_has_passed_unless_the_whole_frontier_is_wanted(whole):
    def figures(step, seed):
        return {"exposure": 0.05, "se_error": 0.19} if step.method == "blind" else swap(step, seed)

    started, asked = search(figures, methods=["blind", "balanced-swap"], prefer="blind", whole_frontier=whole)
    assert started.run().option().method == "blind"
    assert ({label for label, _ in asked} == {"blind"}, started.untried) == (not whole, 0 if whole else 6)
