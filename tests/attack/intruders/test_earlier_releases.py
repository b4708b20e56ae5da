import numpy as np
import pandas as pd
import pytest

from sdcaudit.attack.context import AttackContext, EarlierRelease
from sdcaudit.attack.intruders.earlier_releases import earlier_release
from sdcaudit.attack.ratios import Ratios
from tests.attack.blind_files import case_of, draw_survey


@pytest.mark.parametrize(("changed", "how"), [("w", "the ratio of w"), ("v1", "the difference of v1")])
def test_an_edition_that_was_adjusted_by_psu_gives_the_psus_to_an_outsider(changed, how, rng):
    survey = draw_survey([2] * 5, 40, 3, rng, icc=0)
    design, step = survey.design, rng.uniform(1.05, 1.3, 10)[survey.design.psu]
    old = survey.data.assign(w=design.weight)
    old[changed] = old[changed] / step if changed == "w" else old[changed] - step
    ratios = Ratios(rng.normal(1, 0.2, (400, 30)).astype(np.float32), np.arange(400), design.weight, 400)
    context = AttackContext("w", earlier=(EarlierRelease("first edition", pd.DataFrame(old), None),))
    finding = earlier_release(case_of(ratios, survey.data, design, rng, context))
    assert finding.exposure > 0.95 and how in finding.text
