"""The steps of a risk assessment in one call, as the stages take them."""

import numpy as np

from sdcaudit.risk.assess import describe_risk
from sdcaudit.risk.fit import fit_risk
from sdcaudit.risk.geography import geography_risk
from sdcaudit.risk.inputs import read_weights


def assess_risk(data, settings, rng=None, geographies=()):
    weights = read_weights(data, "weight", settings.population_size)
    fit = fit_risk(data, weights, settings, rng or np.random.default_rng(0))
    return describe_risk(data, weights, settings, fit, [geography_risk(fit, each) for each in geographies])
