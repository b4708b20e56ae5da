import numpy as np
import pytest

from sdcaudit.learning.forest import forest_chances


@pytest.mark.parametrize("most_tried", [None, 2])
def test_the_trees_read_a_code_of_two_columns_and_name_them(most_tried):
    rng = np.random.default_rng(0)
    values = np.c_[rng.integers(0, 6, (2000, 2)), rng.normal(size=(2000, 3)), np.full(2000, 0.1)]
    labels = rng.permutation(36)[(6 * values[:, 0] + values[:, 1]).astype(int)]
    chances, importance = forest_chances(values[:1500], labels[:1500], values[1500:], 36, rng, most_tried=most_tried)
    assert np.mean(chances.argmax(axis=1) == labels[1500:]) > 0.97 and np.allclose(chances.sum(axis=1), 1)
    assert importance[:2].sum() > 0.6 and importance[-1] == 0


def test_a_rare_value_is_cut_off():
    values = (np.arange(1000) < 10).astype(float)[:, None]
    chances, _ = forest_chances(values, values[:, 0].astype(int), np.array([[0], [1]]), 2, np.random.default_rng(0))
    assert chances.diagonal().min() > 0.99


def test_without_any_cut_the_chances_are_the_shares_of_the_classes():
    labels = np.repeat([0, 2], [300, 100])
    chances, importance = forest_chances(np.ones((400, 2)), labels, np.ones((1, 2)), 3, np.random.default_rng(0))
    assert chances[0] == pytest.approx([0.75, 0, 0.25], abs=0.01) and not importance.any()
