import numpy as np
import pytest

from sdcaudit.attack.scoring.scores import Overlap


@pytest.fixture
def combined(fay_file):
    """Twelve clusters of about four PSUs each."""
    first_of_psu = np.unique(fay_file.psu, return_index=True)[1]
    return fay_file.with_factors_of(first_of_psu[fay_file.psu % 12])


@pytest.mark.parametrize("by", ["altitude", "the full weight"])
def test_a_value_that_tells_little_alone_parts_the_psus_of_a_combined_cluster(by, combined, attack, rng):
    telling = 100 * (1 + combined.psu // 12 + rng.uniform(0, 0.9, len(combined.psu)))
    weight, altitude = (rng.permutation(telling), telling) if by == "altitude" else (telling, rng.permutation(telling))
    result = attack(combined.with_weight(weight), {"altitude": altitude})
    assert result.finding("blind_clustering").exposure < 0.5 and result.side_channel_exposure < 0.2
    finding = result.finding("sorting")
    assert finding.exposure > 0.8 and finding.text.startswith(f"Sorting each cluster by {by}")
    assert Overlap(result.best_groups, combined.psu).placed() > 0.8


def test_unrelated_values_part_nothing(combined, attack, rng):
    values = rng.uniform(100, 500, (20, len(combined.psu)))
    result = attack(combined.with_weight(values[0]), {f"x{n}": column for n, column in enumerate(values[1:])})
    assert result.finding("sorting").status == "nothing found"
