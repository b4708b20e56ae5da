import numpy as np
import pytest

from sdcaudit.attack.context import AttackContext, WeightedTable
from sdcaudit.attack.covariance.contrasts import Contrasts
from sdcaudit.attack.intruders.small_domains import small_domains
from sdcaudit.attack.ratios import ratios_of
from sdcaudit.design import Replicates
from tests.attack.blind_files import case_of, draw_survey


@pytest.mark.parametrize(("are_true", "status"), [(True, "found"), (False, "nothing found")])
def test_many_true_variances_in_a_small_domain_name_the_pairs_that_share_a_psu(are_true, status, rng):
    survey = draw_survey([2] * 8, 25, 200, rng)
    design, data = survey.design, survey.data.assign(rare=np.arange(400) < 30)
    contrasts = Contrasts(design.psu_stratum).of_units(design.psu if are_true else rng.permutation(design.psu))
    factors = 1 + 0.5 * contrasts + rng.normal(0, 0.02, contrasts.shape)
    replicates = Replicates(design.weight, design.weight, factors, np.arange(400), 4, np.ones(8), 8, "blind")
    table = WeightedTable("w", data, design.weight, np.arange(400), domains={"rare": list(survey.data)})
    finding = small_domains(case_of(ratios_of(replicates), data, design, rng, AttackContext("w", tables=(table,))))
    assert finding.status == status and "30 units" in finding.text
