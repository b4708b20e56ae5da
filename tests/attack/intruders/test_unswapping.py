import numpy as np
import pandas as pd
import pytest

from sdcaudit.design import Design
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.step import MaskingStep


def swapped(file, movers, rng):
    source = np.arange(len(file.psu))
    source[movers] = rng.permutation(source[movers])
    return file.with_factors_of(source), file.psu[source] != file.psu


@pytest.mark.parametrize("is_told", [True, False])
def test_heavy_records_that_never_move_are_as_exposed_as_before(is_told, fay_file, attack, rng):
    file, moved = swapped(fay_file, fay_file.weight < np.median(fay_file.weight), rng)
    result = attack(file, moved=moved if is_told else None)
    assert result.finding("blind_clustering").exposure < 0.55
    assert result.strongest.intruder == "unswapping" and result.strongest.worst_case and result.exposure > 0.95


def test_a_nearest_pair_swap_leaves_its_heavy_records_at_home(fay_file, attack, rng):
    data = pd.DataFrame(
        {"weight": fay_file.weight, "income": fay_file.weight * rng.lognormal(0, 0.05, len(fay_file.psu))}
    )
    step = MaskingStep(method="sequential-swap", rate=0.4, variables="income")
    masking = run_job(Job(Design.from_codes(weight=fay_file.weight, psu=fay_file.psu), data, step, rng))
    result = attack(fay_file.with_factors_of(np.unique(fay_file.psu, return_index=True)[1][masking.design.psu]), data)
    assert masking.moved[fay_file.weight > np.quantile(fay_file.weight, 0.9)].mean() < 0.15
    assert result.finding("unswapping").exposure > result.finding("blind_clustering").exposure + 0.15


def test_movers_drawn_at_random_cannot_be_told(fay_file, attack, rng):
    file, moved = swapped(fay_file, rng.random(len(fay_file.psu)) < 0.5, rng)
    finding = attack(file, {"age": rng.integers(0, 9, len(moved))}, moved=moved).finding("unswapping")
    assert finding.status == "nothing found" and abs(finding.figures["auc"] - 0.5) < 0.04


def test_households_that_move_whole_are_not_recognised_by_their_own_members(fay_file, attack, rng):
    homes, moved = swapped(fay_file.take(np.arange(1200)), rng.random(1200) < 0.5, rng)
    members = np.repeat(np.arange(1200), 4)
    released = {f"x{column}": rng.normal(size=1200)[members] for column in range(4)}
    assert attack(homes.take(members), released, moved=moved[members]).finding("unswapping").figures["auc"] < 0.56


def test_it_does_not_apply_where_nobody_moved(fay_file, attack):
    assert attack(fay_file).finding("unswapping").status == "not applicable"
