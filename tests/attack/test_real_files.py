import numpy as np
import pytest

from sdcaudit.attack import run
from sdcaudit.attack.intruders import grouping, side_channels
from sdcaudit.attack.intruders.crossing import released_columns
from tests.attack.real_files import REMADE, SUPPLIED, attack_remade, attack_supplied


@pytest.fixture(autouse=True)
def only_what_is_checked(monkeypatch):
    """Run the intruders that these tests are about, and one for each other part of the result."""
    monkeypatch.setattr(
        run, "INTRUDERS", (grouping.blind_clustering, grouping.strata, side_channels.row_order, released_columns)
    )


@pytest.mark.parametrize("case", [case for case in SUPPLIED if case.psu], ids=str)
def test_real_replicate_weights_give_every_psu_away(case, real_data, rng):
    data = real_data(case.file)
    result = attack_supplied(data, case, rng, baseline=False)
    assert result.clarity.n_clusters == result.n_true_psus == (62 if case.stratum else 52)
    assert result.finding("blind_clustering").scores.error_rate == 0
    assert (result.recovered["psu"].isna() == (data[case.weight] == 0)).all()
    assert result.recognition.method == case.method
    if case.stratum:
        assert result.finding("strata").figures["adjusted_rand"] == 1
    else:
        assert result.recognition.scale == pytest.approx(51 / 52) and result.recovered["stratum"].isna().all()


def test_a_heavily_reweighted_fay_file_gets_a_clear_account_without_truth(real_data, rng):
    case = next(case for case in SUPPLIED if case.file == "recs2015")
    result = attack_supplied(real_data(case.file), case, rng, baseline=False)
    # 96 replicates can balance at most 96 strata of two units.
    assert result.clarity.grade == "clear" and abs(result.clarity.n_clusters - 192) <= 3 and result.n_strata >= 94
    assert (result.recognition.method, result.recognition.fay_rho) == ("fay", 0.5)


@pytest.mark.parametrize("case", REMADE, ids=str)
def test_strata_come_back_from_weights_made_for_real_designs(case, real_data):
    result = attack_remade(real_data(case.file), case, np.random.default_rng(0))
    assert result.finding("strata").figures["adjusted_rand"] >= 0.99
