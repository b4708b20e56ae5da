"""Latent classes find PSUs that differ a little in many columns, or much in a few, and nothing in noise."""

import numpy as np
import pandas as pd
import pytest

from sdcaudit.attack.column_search.classes import fit_latent_classes
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.learning.predictors import fields_of

PSU = np.arange(1200) // 80


def exposure(values, rng):
    columns = [fields_of(str(name), column)[0] for name, column in pd.DataFrame(values).items()]
    found = fit_latent_classes(columns, Scorer(PSU), rng)
    return 0.0 if found is None else found.scored.exposure


@pytest.mark.parametrize("form", ["amounts", "with common factors", "yes or no"])
def test_weak_clustering_in_many_columns_adds_up(form, rng):
    values = rng.normal(size=(1200, 100)) + (0.4 if form == "yes or no" else 0.3) * rng.normal(size=(15, 100))[PSU]
    if form == "with common factors":
        values += rng.normal(size=(1200, 3)) @ rng.normal(0, 0.5, (3, 100))
    assert exposure(values > 0 if form == "yes or no" else values, rng) > 0.5


def test_psus_that_differ_only_in_spread_are_found(rng):
    assert exposure(rng.normal(size=(1200, 20)) * rng.lognormal(0, 0.6, (15, 20))[PSU], rng) > 0.5


def test_columns_that_ignore_the_psus_give_nothing(rng):
    assert exposure(rng.normal(size=(1200, 200)), rng) < 0.05
