import numpy as np
import pytest

from sdcaudit.errors import SdcauditError
from sdcaudit.estimation.imputations import rubin
from sdcaudit.precision.settings import PrecisionSettings

HEADER = ["PV10MATH", "PV2MATH", "PV1MATH", "PV1READ", "PV2READ", "inc1", "inc2", "age"]


@pytest.mark.parametrize(
    "declared",
    [
        "math=pv*math, inc=inc1,inc2",
        ["math=PV1MATH-PV2MATH,PV10MATH", "inc=inc?"],
        {"math": "PV*MATH", "inc": ["INC1", "inc2"]},
    ],
)
def test_draws_are_found_in_their_own_order(declared):
    draws = PrecisionSettings(imputations=declared).draws(HEADER)
    assert draws == {"math": ("PV1MATH", "PV2MATH", "PV10MATH"), "inc": ("inc1", "inc2")}


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        ("PV*MATH", "name and its columns"),
        ("math=PV1MATH", "only one column"),
        ("math=PV1MATH-PV3MATH", "not all there"),
        ("math=PV*SCIE", "No column fits"),
        ("age=inc1,inc2", "another column"),
        ("a=inc1,inc2,a=PV*READ", "once"),
    ],
)
def test_a_faulty_declaration_is_refused_with_its_cause(declared, cause):
    with pytest.raises(SdcauditError, match=cause):
        PrecisionSettings(imputations=declared).draws(HEADER)


def test_rubins_rules_give_the_variance_and_df_of_mitools():
    # MIcombine(list(1, 1.3, 0.8), list(.04, .05, .06)): variance 0.134444, df 5.06956.
    _, variance, _, df = rubin(np.array([[1, 1.3, 0.8]]), np.array([[0.04, 0.05, 0.06]]), np.array([1e12]))
    assert (variance[0], df[0]) == pytest.approx((0.1344444, 5.06956), rel=1e-5)


def test_draws_that_agree_leave_the_variance_and_df_alone():
    found = rubin(np.full((1, 3), 0.1), np.full((1, 3), 0.04), np.array([7.0]))
    assert np.concatenate(found) == pytest.approx([0.1, 0.04, 0, 7])
