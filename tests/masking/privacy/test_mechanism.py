from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from sdcaudit.design import Design
from sdcaudit.masking.privacy import mechanism
from sdcaudit.masking.privacy.budget import DELTA, best_guess, delta_of, epsilon_of, mu_of
from tests.estimation.taylor import linearized_variance

DRAWS = 2500


def measure(design, scores, *, mu=1.0, secret=b"", length=1.0):
    blocks, least = [(np.arange(len(scores)), scores)], np.full(scores.shape[1], 0.5)
    return mechanism.measure_variances(design, blocks, length=length, least=least, mu=mu, secret=secret)


def best_test_between_neighbours(mu):
    """Return the μ that the best linear test attains for the worst-placed record, and how often it is right.

    That record is far longer than allowed, and changes sides in the one stratum that has nearly all the variance.
    """
    psu = np.r_[np.zeros(300, dtype=int), 1, 2, 3, 4, 5, 0]
    scores = np.r_[np.ones(300), np.zeros(5), 50][:, None]
    outputs = []
    for place in (0, 1):
        psu[-1] = place
        design = Design.from_codes(weight=np.ones(len(psu)), stratum=psu // 2, psu=psu)
        runs = (measure(design, scores, mu=mu, secret=str(draw).encode()) for draw in range(DRAWS))
        outputs.append(np.array([[run.largest[0], run.variance[0]] for run in runs]))
    gap = outputs[0].mean(axis=0) - outputs[1].mean(axis=0)
    direction = np.linalg.solve((np.cov(outputs[0].T) + np.cov(outputs[1].T)) / 2, gap)
    middle = np.vstack(outputs).mean(axis=0) @ direction
    right = (np.mean(outputs[0] @ direction > middle) + np.mean(outputs[1] @ direction <= middle)) / 2
    return np.sqrt(gap @ direction), right


def is_within_the_bound(mu, found, right):
    return found < mu + 3 * np.sqrt(2 / DRAWS) and right < best_guess(mu) + 3 * np.sqrt(0.125 / DRAWS)


def test_the_worst_placed_record_is_told_from_its_neighbour_as_often_as_stated_and_no_more():
    mu = mu_of(4)
    found, right = best_test_between_neighbours(mu)
    assert is_within_the_bound(mu, found, right)
    assert found > 0.9 * mu


def test_that_test_catches_a_mechanism_with_half_the_noise(monkeypatch):
    whole = mechanism._normals
    monkeypatch.setattr(mechanism, "_normals", lambda *given: whole(*given) / 2)
    assert not is_within_the_bound(mu_of(4), *best_test_between_neighbours(mu_of(4)))


@pytest.mark.parametrize("strata", [[2, 2, 2], [5], [3, 1, 2, 1]])
def test_no_move_of_one_record_changes_either_statistic_by_more_than_twice_the_length(monkeypatch, strata):
    seen = []
    # A fixed answer to the first question holds the thresholds still, as the proof's second step does.
    monkeypatch.setattr(mechanism, "_noisy", lambda values, *_: seen.append(values) or np.array([1.0, 3.0, 9.0]))
    rng, stratum = np.random.default_rng(0), np.repeat(np.arange(len(strata)), strata)
    psu = np.r_[np.arange(len(stratum)), rng.integers(len(stratum), size=20)]
    for _ in range(30):
        scores = rng.standard_t(2, size=(len(psu), 3))
        for psu[-1] in rng.choice(len(stratum), 2, replace=False):
            design = Design.from_codes(weight=np.ones(len(psu)), stratum=stratum[psu], psu=psu)
            measure(replace(design, centres_lonely=True), scores, length=1.5)
        assert np.linalg.norm(np.subtract(seen[-4:-2], seen[-2:]), axis=1).max() <= 3 + 1e-12


def test_with_an_ample_budget_the_measurement_is_near_the_designs_variance(make_sample):
    data, design = make_sample([2, 3, 2, 4] * 5, fraction=[0, 0.2, 0.5, 0.1] * 5)
    scores = data[["x"]].to_numpy()
    found = measure(design, scores, mu=1e6, length=10).variance
    assert found == pytest.approx(linearized_variance(design, scores), rel=0.04)


def test_the_same_secret_gives_other_noise_for_another_budget_design_or_scores(make_sample):
    _, design = make_sample([2] * 4)
    scores = np.random.default_rng(0).normal(size=(160, 300)) * 1e-6
    first = measure(design, scores).largest
    assert (measure(design, scores).largest == first).all()
    with_fpc = replace(design, fraction=np.full(4, 0.5))
    for other in (measure(design, scores, mu=1.01), measure(design, 1.01 * scores), measure(with_fpc, scores)):
        assert abs(np.corrcoef(first, other.largest)[0, 1]) < 0.2


@pytest.mark.parametrize("epsilon", [0.01, 1, 4, 100])
def test_delta_is_the_excess_of_one_normal_density_over_a_shifted_one(epsilon):
    mu = mu_of(epsilon)
    x = np.linspace(epsilon / mu - 1, epsilon / mu + mu + 12, 400_001)
    excess = np.maximum(norm.pdf(x - mu) - np.exp(epsilon + norm.logpdf(x)), 0).sum() * (x[1] - x[0])
    assert excess == pytest.approx(DELTA, rel=1e-3)
    assert delta_of(epsilon, mu) <= DELTA
    assert epsilon_of(mu) == pytest.approx(epsilon)
