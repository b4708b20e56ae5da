import numpy as np
import pytest

from sdcaudit.errors import DataError, UsageError
from sdcaudit.masking.step import OPTIONS, MaskingStep
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.weighting.reweight import Weighting, reweight


def test_every_option_belongs_to_some_method():
    assert {name for names in OPTIONS.values() for name in names} == set(MaskingStep.model_fields) - {"method"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "combine", "rate": 0.3}, "rate does not apply to method combine"),
        ({"method": "balanced-swap", "polish": False}, "polish does not apply"),
        ({"method": "none", "variables": "x"}, "variables does not apply"),
        ({"method": "match-swap", "threshold": 0}, "Set matching to fellegi-sunter"),
        ({"method": "split", "cut": "clustered"}, "order_by is missing"),
        ({"method": "split", "cut": "random", "order_by": "x"}, "does not apply to a random cut"),
        ({"method": "combine", "groups": 5, "min_df": 3}, "both fix the number of groups"),
        ({"method": "combine", "objective": "weighted"}, "domain_weights is missing"),
        ({"method": "combine", "objective": "mean", "domain_weights": {"all": 2}}, "only to the weighted"),
        ({"method": "balanced-swap", "rate": 1}, "less than 1"),
        ({"method": "balanced_swap"}, "The nearest is balanced-swap"),
    ],
)
def test_settings_that_do_not_fit_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        MaskingStep(**settings)


def test_a_step_survives_being_written_out_and_read_back():
    step = MaskingStep(method="combine", groups=4, domains="a,b", polish=False)
    assert MaskingStep(**step.model_dump()) == MaskingStep(method="combine", **step.options) == step


@pytest.mark.parametrize("method", OPTIONS)
def test_every_method_runs_on_its_defaults_and_feeds_replication_and_raking(make_sample, mask, method):
    data, design = make_sample([2, 2, 3, 2, 4, 2], 15)
    masked = mask(data, design, method).design
    for name in ("jkn", "fay", "bootstrap"):
        replicates = make_replicates(masked, Replication(method=name), np.random.default_rng(0))
        raked = reweight(replicates, data, Weighting(rake="region")) if name == "fay" else replicates
        assert np.allclose(raked.weight, design.weight)
        assert raked.df <= masked.n_psus - masked.n_strata


def test_steps_chain(make_sample, mask):
    data, design = make_sample([2] * 8, 30, households=True)
    swapped = mask(data, design, "balanced-swap").design
    combined = mask(data, swapped, "combine", groups=4).design
    assert len(set(zip(swapped.psu, combined.psu, strict=True))) == swapped.n_psus
    assert mask(data, combined, "sequential-swap").design.n_psus == 8


def test_data_of_another_length_is_refused(make_sample, mask):
    data, design = make_sample([2, 2])
    with pytest.raises(DataError, match="79 records and the design 80"):
        mask(data[1:], design, "combine")
