import numpy as np
import pandas as pd
import pytest

import sdcaudit
from tests.release.quick import release as mask_plan


@pytest.fixture
def plan(tmp_path):
    """Women and their households, whose ids are named as in the DHS."""
    cluster, number = np.divmod(np.arange(160), 10)
    homes = pd.DataFrame({"hv001": cluster + 1, "hv002": number + 1, "rent": np.arange(160) * 7 % 160})
    women = pd.DataFrame({"v001": cluster + 1, "v002": number + 1, "v022": cluster // 2, "w": 50, "paid": homes.rent})
    homes[::-1].to_csv(tmp_path / "homes.csv", index=False)
    women.to_csv(tmp_path / "women.csv", index=False)
    return {
        "data": {"file": tmp_path / "women.csv"},
        "design": {"weight": "w", "stratum": "v022", "psu": "v001"},
        "linked": [{"name": "homes", "file": tmp_path / "homes.csv", "id": "HV001,hv002", "renumber": "hv002"}],
        "masking": [{"method": "none"}],
        "attack": {"baseline": False},
    }


def test_tables_join_on_ids_that_differ_in_name(plan):
    plan["linked"][0]["main_id"] = "v001,v002"
    release = sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan)).release
    homes = release.linked["homes"].to_frame()
    assert {"hv001", "v001", "hv002"}.isdisjoint(homes.columns)
    joined = release.to_frame().merge(homes, on="v001_v002", validate="1:1")
    assert len(joined) == 160
    assert (joined.paid == joined.rent).all()
    assert (joined.repw1_x == joined.repw1_y).all()


@pytest.mark.parametrize(("main_id", "message"), [((), "give them as main_id"), ("v001", "one column for each")])
def test_an_id_without_its_counterpart_is_refused(plan, main_id, message):
    plan["linked"][0]["main_id"] = main_id
    with pytest.raises(sdcaudit.SdcauditError, match=message):
        sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan))


def test_a_joining_id_that_only_the_linked_table_renumbers_is_renumbered_in_both(plan, tmp_path):
    women = pd.read_csv(tmp_path / "women.csv").assign(home=lambda d: 1000 + d.index)
    women[["home", "paid"]].rename(columns={"home": "hid", "paid": "rent"}).to_csv(tmp_path / "homes.csv", index=False)
    plan["linked"][0] |= {"id": "hid", "main_id": "home", "renumber": "HID"}
    release = mask_plan(sdcaudit.Plan.from_dict(plan), women).release
    joined = release.to_frame().merge(release.linked["homes"].to_frame(), on="home")
    assert sorted(joined.home) == list(range(1, 161))
    assert (joined.paid == joined.rent).all()


@pytest.fixture
def public(plan, tmp_path):
    """The public folder of a release whose linked table has the id in capitals, and an id of its own."""
    women = pd.read_csv(tmp_path / "women.csv").assign(home=lambda d: 1000 + d.index)
    pd.DataFrame({"HOME": women.home, "rent": women.paid, "flat": women.home * 3}).to_csv(
        tmp_path / "homes.csv", index=False
    )
    plan["linked"][0] |= {"id": "home", "renumber": "FLAT"}
    mask_plan(sdcaudit.Plan.from_dict(plan | {"release": {"renumber": "home"}}), women, tmp_path / "out")
    return tmp_path / "out/public"


def test_an_id_that_differs_only_in_letter_case_is_released_under_one_name(public):
    joined = pd.read_parquet(public / "release.parquet").merge(pd.read_parquet(public / "homes.parquet"), on="home")
    assert len(joined) == 160
    assert (joined.paid == joined.rent).all()


def test_the_readme_lists_the_renumbered_ids_of_every_table(public):
    assert "replaced by random numbers: home, homes.flat." in (public / "README.md").read_text("utf-8")
