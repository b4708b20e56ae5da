import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

from sdcaudit.attack.clustering.geometry import k_means, nearest, take_rows, unit_rows
from sdcaudit.attack.clustering.merging import FALSE_MERGES, chance_radius
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.learning.mixture import normal_mixture


def test_the_nearest_centres_are_those_of_brute_force(rng):
    points = rng.normal(size=(700, 5))
    distances = cdist(points, points, "sqeuclidean") + np.diag(np.full(700, np.inf))
    index, distance = nearest(points, points, skip=np.arange(700))
    assert (index == distances.argmin(axis=1)).all() and np.allclose(distance, distances.min(axis=1))


def test_k_means_fits_as_well_as_ten_full_rounds_of_scikit_learn(rng):
    points = rng.normal(size=(3000, 12)).astype(np.float32)
    theirs = KMeans(60, init="random", n_init=1, max_iter=10, random_state=0).fit(points).inertia_
    assert nearest(points, k_means(points, 60, rng))[1].sum() < 1.02 * theirs


def test_the_mixture_parts_classes_that_differ_in_shape_alone_as_scikit_learn_does(rng):
    truth = rng.integers(0, 3, 1500)
    points = (rng.normal(size=(1500, 3)) * (0.03 + np.eye(3)[truth])).astype(np.float32)
    found = normal_mixture(points, np.where(rng.random(1500) < 0.5, truth, rng.integers(0, 3, 1500)), points)
    precisions = [np.diag((0.03 + axis) ** -2) for axis in np.eye(3)]
    model = GaussianMixture(3, reg_covar=1e-3, means_init=np.zeros((3, 3)), precisions_init=precisions, random_state=0)
    assert Overlap(found, model.fit_predict(points)).error_rate() < 0.01 and np.mean(found == truth) > 0.9


def test_rows_are_taken_alike_from_either_layout(rng):
    values = rng.normal(size=(30, 4))
    for rows in (np.arange(3, 9), np.array([7, 2, 2]), np.empty(0, dtype=int)):
        assert all(np.array_equal(take_rows(each, rows), values[rows]) for each in (values, np.asfortranarray(values)))


def test_random_directions_fall_within_the_radius_of_chance_as_seldom_as_stated(rng):
    first, second = (unit_rows(rng.normal(size=(200_000, 6))) for _ in range(2))
    share = np.mean(1 - (first * second).sum(axis=1) < chance_radius(1, 6))
    assert abs(share / (2 * FALSE_MERGES) - 1) < 0.2
