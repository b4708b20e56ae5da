import numpy as np
import pytest
from scipy.integrate import quad

from sdcaudit.risk.measures.individual import distribution_table, household_risk, individual_risk


@pytest.mark.parametrize(
    ("count", "total", "risk"),
    [
        (1, 215, 0.025096439),
        (2, 360, 0.005424520),
        (3, 300, 0.004953221),
        (3, 6, 0.193147181),
        (40, 41, 0.024404770),
    ],
)
def test_reference_values(count, total, risk):
    assert individual_risk(np.array([count]), np.array([total]))[0] == pytest.approx(risk, abs=1e-9)


@pytest.mark.parametrize("count", [1, 2, 7, 20, 21, 300])
@pytest.mark.parametrize("p", [1e-5, 0.01, 0.49, 0.5, 0.999999, 1])
def test_risk_is_the_integral_on_both_sides_of_every_change_of_method(count, p):
    integral = quad(lambda t: p * t ** (count - 1) / (p + (1 - p) * t), 0, 1, points=[p / 2], epsabs=0, limit=200)[0]
    assert individual_risk(np.array([count]), np.array([count / p]))[0] == pytest.approx(integral, rel=1e-7)


def test_a_population_count_is_never_below_the_sample_count():
    assert individual_risk(np.array([1, 4]), np.array([0.3, 2.0])).tolist() == [1, 0.25]


def test_household_risk_is_the_chance_of_at_least_one_identification():
    risk = household_risk(np.array([0.1, 0.2, 1.0, 0.5, 0.3]), np.array([0, 0, 1, 1, 2]))
    assert risk == pytest.approx([0.28, 0.28, 1, 1, 0.3])


def test_every_record_falls_in_one_band_of_the_distribution():
    table = distribution_table({"risk": np.array([0, 0.01, 0.0999, 1.0])})
    assert table.loc[table["risk"] > 0, "low"].tolist() == [0, 0.01, 0.05, 0.5]
