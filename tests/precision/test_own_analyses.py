import numpy as np
import pytest

from sdcaudit.estimation.terms import TermReader
from sdcaudit.precision.estimate import estimate
from sdcaudit.precision.own_analyses import OwnAnalyses
from sdcaudit.precision.selection.statistics import Selection
from sdcaudit.precision.variances.estimators import ReplicateEstimator, TaylorEstimator
from tests.precision.two_cycles import true_replicates, two_cycles

DATA, DESIGN = two_cycles(np.random.default_rng(0), n_strata=12, n_outcomes=8, size=40)
FAY = true_replicates(DESIGN, np.random.default_rng(0))
DRAWS = {"score": ("y0", "y2", "y3")}


def table_of(kind, text, data=DATA):
    selection = Selection(TermReader(data), [], draws=DRAWS, own=[(kind, text)], codes={"schooling"})
    return OwnAnalyses(selection, data, TaylorEstimator(DESIGN)).compare(ReplicateEstimator(FAY))


# From R's survey package, with d = svydesign(~psu, strata = ~stratum, weights = ~weight, data = DATA).
@pytest.mark.parametrize(
    ("kind", "text", "p"),
    [
        ("test", "y0 by cycle", 0.07874568259),  # summary(svyglm(y0 ~ factor(cycle), d), df.resid = 12)
        ("test", "y1 by region", 0.09314897046),  # svychisq(~y1 + region, d)
        ("test", "schooling by region", 0.08077586905),
        ("test", "schooling by cycle", 0.2607593191),
        ("model", "logistic(y1 ~ factor(cycle) + y0)", 4.749226040e-03),  # svyglm, quasibinomial, df.resid = 12
    ],
)
def test_p_values_are_those_of_r_before_and_nearly_so_after(kind, text, p):
    row = table_of(kind, text).iloc[-1]
    assert row["p_before"] == pytest.approx(p, rel=1e-5) and row["p_after"] == pytest.approx(p, abs=0.003)


def test_a_table_and_a_difference_of_an_imputed_variable_follow_rubins_rules():
    expected = estimate(DATA, DESIGN, "score, linear(score ~ factor(cycle))", domains="cycle", imputations=DRAWS).table
    cells = expected.query("statistic == 'mean(score)' and domain != 'all'")
    assert table_of("table", "score by cycle")["se_before"].to_numpy() == pytest.approx(cells["se"].to_numpy())
    assert table_of("test", "score by cycle")["se_before"][0] == pytest.approx(expected["se"][2])


def test_a_group_without_values_is_left_out_of_a_test():
    blank = DATA.assign(**{name: DATA[name].mask(DATA["region"] == "N") for name in ("schooling", "y5")})
    without = DATA.assign(region=DATA["region"].mask(DATA["region"] == "N"))
    for text in ("schooling by region", "y5 by region"):
        assert table_of("test", text, blank)["p_before"][0] == pytest.approx(
            table_of("test", text, without)["p_before"][0]
        )
