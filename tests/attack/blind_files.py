"""Generated surveys with blind replicates, for the tests and the report of the covariance solver."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.attack.case import Case
from sdcaudit.attack.context import AttackContext
from sdcaudit.attack.intruders import solving
from sdcaudit.attack.ratios import ratios_of
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.design import Design
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.step import MaskingStep


@dataclass(frozen=True)
class Survey:
    design: Design
    data: pd.DataFrame

    def blind(self, features, rng, variables=(), **options):
        return run_job(
            Job(
                self.design,
                self.data,
                MaskingStep(method="blind", features=features, variables=variables),
                rng,
                **options,
            )
        ).replicates


def draw_survey(psus_per_stratum, psu_size, n_columns, rng, *, icc=0.02, weight_cv=0.4):
    """Draw normal columns with this intraclass correlation, and lognormal weights."""
    stratum = np.repeat(np.arange(len(psus_per_stratum)), psus_per_stratum)
    psu = rng.permutation(np.repeat(np.arange(len(stratum)), psu_size))
    values = rng.normal(size=(len(psu), n_columns)) + np.sqrt(icc) * rng.normal(size=(len(stratum), n_columns))[psu]
    design = Design.from_codes(weight=rng.lognormal(4, weight_cv, len(psu)), stratum=stratum[psu], psu=psu)
    return Survey(design, pd.DataFrame(values).add_prefix("v"))


def case_of(ratios, data, truth, rng, context=None):
    """Set up the attack of a file, so that single intruders can be run on it."""
    return Case.of(ratios, data, AttackSettings(), rng, context or AttackContext(), truth)


def solve(survey, replicates, rng, context=None):
    """Return the findings of the outsider and the insider."""
    case = case_of(ratios_of(replicates), survey.data, survey.design, rng, context)
    return solving.solving(case), solving.solving_insider(case)
