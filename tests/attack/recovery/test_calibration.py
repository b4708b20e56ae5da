import numpy as np

from sdcaudit.attack import case
from tests.attack import agency_weights as agency


def calibrated(rng):
    """Few replicates, and margins whose adjustments are as large as the factors' own departures."""
    factors = agency.half_samples(agency.paley(8)[1:], 0.5)
    file = agency.draw_file(factors, agency.strata_of([2] * 7), rng, sizes=(100, 300))
    margins = {name: rng.integers(0, levels, len(file.psu)) for name, levels in (("age", 12), ("race", 6), ("job", 20))}
    for cells in margins.values():
        file = file.with_cell_effects(cells, 0.25, rng)
    return file, margins | {"unrelated": rng.integers(0, 5, len(file.psu))}


def test_undoing_calibration_recovers_psus_that_plain_clustering_splits(rng, attack):
    result = attack(*calibrated(rng))
    finding = result.finding("calibration")
    assert finding.figures["error_rate_before"] > 0.2 and finding.scores.error_rate <= 0.005
    assert all(name in finding.text for name in ("age", "race", "job")) and "unrelated" not in finding.text
    assert result.recovered["psu"].nunique() == 14


def test_adjustments_that_shift_whole_replicates_do_not_make_the_psus_look_crowded(attack):
    file, released = calibrated(np.random.default_rng(2))
    result = attack(file.times(np.tile([0.85, 1 / 0.85], 4)), released)
    assert result.finding("blind_clustering").scores.error_rate <= 0.005


def test_calibration_learned_on_a_sample_is_undone_for_the_whole_file(rng, attack, monkeypatch):
    monkeypatch.setattr(case, "SAMPLED_RECORDS", 1500)
    assert attack(*calibrated(rng)).finding("blind_clustering").scores.error_rate <= 0.005


def test_raking_is_seen_through_negative_weights(fay_file, attack, rng):
    age = rng.integers(0, 30, len(fay_file.psu))
    file = fay_file.raked([age])
    result = attack(file.times(np.where(rng.random(file.replicates.shape) < 0.001, -1, 1)), {"age": age})
    assert result.finding("calibration").figures["explained"] > 0.9


def test_noise_is_not_taken_for_calibration(fay_file, attack, rng):
    released = {"age": rng.integers(0, 10, len(fay_file.psu)), "income": rng.normal(size=len(fay_file.psu))}
    assert attack(fay_file.with_noise(0.2, rng, per="cell"), released).finding("calibration").status == "nothing found"


def test_a_released_area_code_does_not_run_similar_psus_together(attack, rng):
    strata = agency.strata_of([3] * 20)
    file = agency.draw_file(agency.bootstrap(strata, 10, rng, averaged=20), strata, rng)
    file = file.with_noise(0.02, rng, per="cell")
    # Ten replicates now and then give two PSUs nearly one direction, and those are joined with or without the code.
    with_code, without = (attack(file, shown).finding("blind_clustering") for shown in ({"area": file.psu}, None))
    assert with_code.scores.error_rate <= without.scores.error_rate + 0.005
    assert with_code.scores.error_rate <= 0.05
