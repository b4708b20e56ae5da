"""The steps of a risk assessment in one call, as the stages take them."""

import numpy as np

from sdcaudit.risk.assess import describe_risk
from sdcaudit.risk.fit import fit_risk
from sdcaudit.risk.geography import geography_risk


def assess_risk(data, settings, rng=None, geographies=()):
    fit = fit_risk(data, "weight", settings, rng or np.random.default_rng(0))
    return describe_risk(data, "weight", fit, [geography_risk(fit, each) for each in geographies])
