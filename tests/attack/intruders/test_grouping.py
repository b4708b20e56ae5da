import numpy as np
from scipy.cluster import hierarchy

from sdcaudit.attack.clustering import linkage
from sdcaudit.attack.intruders import grouping
from sdcaudit.attack.scoring.scores import Overlap
from tests.attack import agency_weights as agency


def test_exact_patterns_read_the_zeros_where_noise_defeats_the_baseline(attack, rng):
    strata = agency.strata_of([40])
    file = agency.draw_file(agency.jackknife(strata), strata, rng, sizes=(30, 50)).with_noise(0.6, rng, per="record")
    result = attack(file, baseline=True)
    assert result.finding("exact_patterns").scores.error_rate == 0
    assert result.finding("baseline").scores.error_rate > 0.5


def test_exact_patterns_find_nothing_under_noise_that_blind_clustering_removes(fay_file, attack, rng):
    result = attack(fay_file.with_noise(0.2, rng, per="cell"))
    assert result.finding("exact_patterns").status == "nothing found"
    assert result.strongest.intruder == "blind_clustering" and result.exposure == 1


def test_the_baseline_is_scipys_complete_linkage(rng):
    rows = rng.normal(size=(300, 6)).astype(np.float32)[rng.integers(0, 300, 700)]
    expected = hierarchy.fcluster(hierarchy.linkage(rows, "complete"), 20, "maxclust")
    assert Overlap(linkage.complete_linkage(rows, 20), expected).error_rate() == 0


def test_the_baseline_loses_nothing_by_building_its_tree_on_a_sample(rng, monkeypatch):
    factors = agency.half_samples(rng.choice([-1, 1], (30, 40)), 0.3)
    file = agency.draw_file(factors, agency.strata_of([2] * 30), rng, sizes=(25, 35)).with_noise(0.95, rng, per="cell")
    whole = Overlap(linkage._cut_tree(file.ratios.values, 60), file.psu).placed()
    monkeypatch.setattr(linkage, "TREE_ROWS", len(file.psu) // 3)
    assert Overlap(linkage.complete_linkage(file.ratios.values, 60), file.psu).placed() >= whole > 0.5


def test_the_baseline_says_when_a_file_is_too_large_for_it(fay_file, attack, monkeypatch):
    monkeypatch.setattr(grouping, "BASELINE_RECORDS", 1000)
    finding = attack(fay_file, baseline=True).finding("baseline")
    assert finding.status == "not applicable" and "too large" in finding.text


def test_known_members_expose_psus_that_are_too_faint_to_cluster(attack, rng):
    file = agency.draw_file(agency.half_samples(agency.paley(12)[1:], 0.8), agency.strata_of([2] * 11), rng)
    result = attack(file.with_noise(0.5, rng, per="cell"))
    assert result.finding("blind_clustering").exposure < 0.3
    assert result.strongest.intruder == "informed" and result.strongest.worst_case and result.exposure > 0.45


def test_no_intruder_beats_chance_when_the_replicate_groups_are_random(fay_file, attack, rng):
    result = attack(fay_file.with_factors_of(rng.permutation(len(fay_file.psu))), baseline=True)
    assert result.clarity.n_clusters == 46 and result.exposure < 0.02
    assert {finding.status for finding in result.findings} == {"nothing found", "not applicable"}
    assert result.headline.startswith("No intruder recovers")


def test_the_baseline_keeps_its_tree_small_however_many_psus_there_are(rng, monkeypatch):
    file = agency.draw_file(rng.normal(1, 0.5, (200, 40)), agency.strata_of([2] * 100), rng, sizes=(3, 6))
    cut_tree, sizes = linkage._cut_tree, []
    monkeypatch.setattr(linkage, "_cut_tree", lambda rows, count: sizes.append(len(rows)) or cut_tree(rows, count))
    monkeypatch.setattr(linkage, "MOST_TREE_ROWS", 500)
    groups = linkage.complete_linkage(file.with_noise(0.1, rng, per="cell").ratios.values, 200)
    assert max(sizes) == 500 < len(groups) and Overlap(groups, file.psu).placed() > 0.95
