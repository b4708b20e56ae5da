"""The demo: a synthetic survey whose naive release fails, tuned until it passes."""

import numpy as np
import pandas as pd

from sdcaudit.demo.population import make_population
from sdcaudit.demo.survey import draw_sample
from sdcaudit.plan.plan import Plan

DEMO_PLAN = {
    "format_version": 2,
    "title": "Synthetic household survey",
    "design": {"weight": "weight", "stratum": "stratum", "psu": "psu", "ssu": "household"},
    "release": {"drop": ["segment", "age", "household_size"]},
    "risk": {
        "keys": ["region", "sex", "age_group", "marital_status"],
        "psu_probability": "psu_probability",
    },
    "precision": {"domains": ["sex", "employed", "has_broadband"]},
    "tune": {"rates": [0.8], "groups": [8], "seeds": 2, "whole_frontier": True},
}


def demo_inputs() -> tuple[pd.DataFrame, pd.DataFrame, Plan]:
    """Return the survey, which is the same in every run, its population's area profiles, and the plan."""
    rng = np.random.default_rng(0)
    population = make_population(rng)
    return draw_sample(population, rng).reset_index(drop=True), population.area_profiles, Plan.from_dict(DEMO_PLAN)
