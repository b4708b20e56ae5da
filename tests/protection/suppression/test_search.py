from itertools import product

import numpy as np
import pytest

from sdcaudit.protection.suppression import shared_blanks
from sdcaudit.protection.suppression.search import suppress
from sdcaudit.protection.suppression.targets import Target
from sdcaudit.risk.measures.individual import individual_risk
from tests.protection.suppression.optimum import fewest_suppressions

MODES = [{"wildcard": True}, {"wildcard": True, "strict": True}, {"wildcard": False}]


def blanked(codes, k, cost=None, **mode):
    cost = np.ones(len(codes)) if cost is None else np.array(cost)
    return suppress(codes, np.ones(codes.shape[1]), Target(k), cost, **mode)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("target", [Target(2), Target(5), Target(1, 0.02), Target(3, 0.05)])
def test_the_target_holds_when_every_pair_is_compared(random_codes, matches, mode, target):
    for seed in range(15):
        codes = random_codes(seed)
        if codes.shape[1] < 10:
            continue
        weight = np.random.default_rng(seed).uniform(8, 80, codes.shape[1])
        result = suppress(codes, weight, target, np.ones(len(codes)), **mode)
        assert ((result == codes) | (result == 0)).all()
        pairs = matches(result, mode["wildcard"])
        assert pairs.sum(axis=1).min() >= target.k
        risks = []
        for blanks in (result != codes, codes > 0):
            hidden = blanks | (mode["wildcard"] & (codes == 0))
            pairs = ((codes[:, :, None] == codes[:, None, :]) | hidden[:, :, None]).all(axis=0)
            risks.append(individual_risk(pairs.sum(axis=1), pairs @ weight))
        within_reach = risks[1] <= (target.max_risk or 1)
        assert within_reach.all() or not mode["wildcard"]
        assert (risks[0][within_reach] <= (target.max_risk or 1)).all()


def test_the_target_holds_across_runs(matches, monkeypatch):
    monkeypatch.setattr(shared_blanks, "RUN_LENGTH", 40)
    codes = np.random.default_rng(0).integers(0, 8, (4, 500))
    assert matches(blanked(codes, 8, wildcard=True)).sum(axis=1).min() >= 8


def test_processes_blank_the_same_values(monkeypatch):
    monkeypatch.setattr(shared_blanks, "RUN_LENGTH", 20)
    codes = np.random.default_rng(0).integers(0, 8, (4, 500))
    shared_out = blanked(codes, 8, wildcard=True)
    monkeypatch.setattr(shared_blanks, "RUNS_PER_PROCESS", 500)
    assert np.array_equal(shared_out, blanked(codes, 8, wildcard=True))


def test_strict_suppression_is_the_exact_optimum(random_codes):
    for seed in range(15):
        codes = random_codes(seed, most_keys=4)
        if codes.shape[1] < 3:
            continue
        cost = np.array([1.0, 2, 4, 1])[: len(codes)]
        least = np.full(codes.shape[1], np.inf)
        for mask in map(np.array, product([False, True], repeat=len(codes))):
            own, other = codes[~mask][:, :, None], codes[~mask][:, None, :]
            safe = ((own == other) | (own == 0) | (other == 0)).all(axis=0).sum(axis=1) >= 3
            least[safe] = np.minimum(least[safe], cost @ mask)
        assert (cost @ (blanked(codes, 3, cost, wildcard=True, strict=True) != codes)).tolist() == least.tolist()


def test_shared_blanks_come_near_the_exact_optimum_without_decoys():
    cases = [np.random.default_rng(seed).integers(1, 4, (3, 10)) for seed in range(4)]
    ours = sum((blanked(codes, 2, wildcard=True) == 0).sum() for codes in cases)
    needs = [(blanked(codes, 2, wildcard=True, strict=True) == 0).sum(axis=0) for codes in cases]
    least = sum(fewest_suppressions(codes, 2, most) for codes, most in zip(cases, needs, strict=True))
    assert least <= ours <= 1.25 * least


@pytest.mark.parametrize("mode", MODES)
def test_a_safe_file_is_left_alone(mode):
    codes = np.tile([[1, 2, 3], [1, 1, 2]], 3)
    assert (blanked(codes, 3, **mode) == codes).all()


@pytest.mark.parametrize("mode", MODES)
def test_the_dearer_key_is_spared_and_a_kept_key_is_never_touched(mode):
    codes = np.random.default_rng(0).integers(1, 7, (3, 200))
    lost = (blanked(codes, 3, [np.inf, 4, 1], **mode) == 0).sum(axis=1)
    assert lost[0] == 0
    assert lost[1] < lost[2] / 3


@pytest.mark.parametrize("mode", MODES)
def test_nothing_is_blanked_for_a_target_out_of_reach(mode):
    codes = np.array([[1, 2, 3], [1, 2, 3]])
    assert (blanked(codes, 4, **mode) == codes).all()
