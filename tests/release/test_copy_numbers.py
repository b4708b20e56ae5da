import numpy as np
import pandas as pd
import pytest

from tests.release.quick import mask_only

CASE, COPY = np.divmod(np.arange(300), 5)
STACKED = pd.DataFrame({"w": 50.0, "psu": CASE // 10, "yy1": CASE + 1, "y1": 10 * CASE + 11 + COPY, "x": COPY * CASE})


def renumbered(data, names):
    result = mask_only(data, weight="w", psu="psu", method="none", renumber=names, seed=1)
    return result.release.data, [note for note in result.notes if "followed by a number" in note]


def test_an_id_of_stacked_copies_keeps_the_number_of_the_copy():
    release, (note,) = renumbered(STACKED, "yy1,y1")
    assert (release["y1"] == 10 * release["yy1"] + COPY + 1).all()
    assert (release["yy1"] == STACKED["yy1"]).mean() < 0.2
    assert "It keeps that number" in note


@pytest.mark.parametrize(("data", "names"), [(STACKED, "y1"), (STACKED[1:], "yy1,y1")], ids=["stem stays", "uneven"])
def test_an_ending_that_renumbering_loses_is_noted(data, names):
    release, (note,) = renumbered(data, names)
    assert sorted(release["y1"]) == list(range(1, len(data) + 1))
    assert "y1 is yy1 followed by a number from 1 to 5. Renumbering loses" in note


def test_an_ending_that_has_a_column_of_its_own_needs_no_note():
    assert renumbered(STACKED.assign(copy=COPY + 1), "yy1,y1")[1] == []


def test_an_id_that_another_column_points_to_is_numbered_with_that_column():
    data = STACKED.rename(columns={"y1": "person_id"})
    data = data.assign(mother_id=np.where(COPY > 0, 10 * CASE + 11, np.nan), visits=[[1, 2]] * len(data))
    release, _ = renumbered(data, "yy1,person_id,mother_id")
    families = release.merge(release, left_on="mother_id", right_on="person_id")
    assert len(families) == 240 and (families["yy1_x"] == families["yy1_y"]).all()
