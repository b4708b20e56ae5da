import numpy as np
import pandas as pd

import sdcaudit


def test_a_spouses_id_still_leads_to_the_spouse_after_renumbering(tmp_path):
    row = np.arange(120)
    data = pd.DataFrame({"w": 500.0, "psu": row // 20, "hid": 1 + row // 3, "pid": 1 + row, "x": row % 7})
    data["spouse_id"] = np.where(row % 3 == 2, np.nan, data["pid"] + 1 - 2 * (row % 3))
    sdcaudit.mask_design(data, weight="w", psu="psu", method="none", renumber="hid,pid,spouse_id", out=tmp_path, seed=1)
    release = pd.read_parquet(tmp_path / "public" / "release.parquet")
    couples = release.merge(release, left_on="spouse_id", right_on="pid")
    assert len(couples) == 80
    assert (couples["hid_x"] == couples["hid_y"]).all()
    assert (couples["spouse_id_y"] == couples["pid_x"]).all()
