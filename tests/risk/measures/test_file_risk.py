import numpy as np
import pytest

from sdcaudit.risk.measures.file_risk import correct_match_rate, file_risk_table, poisson_gamma


def test_the_correct_match_rate_is_skinner_and_elliots_with_equal_weights():
    fk = np.array([1] * 30 + [2] * 20 + [3] * 9)
    assert correct_match_rate(fk, np.full(59, 20.0)) == pytest.approx(0.05 * 30 / (0.05 * 30 + 2 * 0.95 * 10))


def test_the_poisson_gamma_model_is_right_on_a_poisson_gamma_population():
    rng = np.random.default_rng(0)
    people = rng.poisson(rng.gamma(0.3, 20, 100_000))
    sampled = rng.binomial(people, 0.1)
    alone, match = poisson_gamma(sampled[sampled > 0], len(people), people.sum())
    assert alone == pytest.approx((people[sampled == 1] == 1).mean(), rel=0.08)
    assert match == pytest.approx((1 / people[sampled == 1]).mean(), rel=0.03)


def test_file_risk_is_mokkens_formula():
    size, fraction, unique_share = 1_000_000, 0.01, 0.02
    table = file_risk_table(size * fraction * unique_share, 0, size).set_index("acquaintances")
    assert table.at[1000, "loglinear"] == pytest.approx(1 - np.exp(-size * fraction * (1000 / size) * unique_share))
    assert table.index.max() < size
