"""The functions that take data also take the path of a file, or a result's release."""

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.release.release import Release
from sdcaudit.replication.methods import Replication, make_replicates

DATA = pd.DataFrame({"w": 3.0, "psu": np.arange(40) // 4, "y": np.arange(40.0) % 7})


def test_a_design_and_an_estimate_come_from_a_path(tmp_path):
    DATA.to_csv(path := tmp_path / "in.csv", index=False)
    tables = [
        sdcaudit.estimate(x, sdcaudit.survey_design(x, weight="w", psu="psu"), "y").table for x in (DATA, str(path))
    ]
    pd.testing.assert_frame_equal(*tables)
    with pytest.raises(sdcaudit.UsageError, match="Give a pandas DataFrame or the path"):
        sdcaudit.survey_design([1, 2], weight="w")


def test_a_population_comes_from_a_release_as_from_its_table():
    design = sdcaudit.survey_design(DATA, weight="w", psu="psu")
    replicates = make_replicates(design, Replication(method="fpbb", replicates=4), np.random.default_rng(0))
    release = Release(DATA, "w", np.arange(40), replicates)
    population = sdcaudit.expand_population(release, 1, seed=0)
    assert len(population) == 120 and population.equals(sdcaudit.expand_population(release.to_frame(), 1, seed=0))
