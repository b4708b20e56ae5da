import tomllib

import numpy as np

from sdcaudit.files.source import ReadOptions
from sdcaudit.plan.drafting.tables import draft_for

MIXED = """file type mixed /file = "people.dat" /record = 1-1 (a).
record type "H".
data list / RECTYPE 1-1 (a) YEAR 2-5 SERIAL 6-10 PSU 11-12 HHWT 13-18 (2) REGION 19-19.
record type "P".
data list / RECTYPE 1-1 (a) YEAR 2-5 SERIAL 6-10 PERWT 11-16 (2) AGE 17-18 SEX 19-19 Q1 20-28.
end file type.
"""


def write_mixed(folder):
    rng, lines = np.random.default_rng(0), []
    for home in range(120):
        lines.append(f"H2001{home + 1:05d}{home // 10:02d}{rng.integers(10**5, 10**6)}{home // 60}")
        for _ in range(2):
            person = f"{rng.integers(10**5, 10**6)}{rng.integers(18, 90)}{rng.integers(1, 3)}"
            lines.append(f"P2001{home + 1:05d}{person}{rng.integers(10**8, 10**9)}")
    (folder / "people.dat").write_text("\n".join(lines) + "\n")
    (folder / "people.sps").write_text(MIXED)
    return folder / "people.dat"


def test_the_layout_beside_a_file_is_found_and_further_record_types_become_linked_tables(tmp_path):
    plan = tomllib.loads(draft_for(write_mixed(tmp_path), ReadOptions(), tmp_path))
    files = {"file": "people.dat", "layout": "people.sps"}
    assert plan["data"] == files | {"record_type": "H"}
    assert plan["linked"] == [files | {"record_type": "P", "name": "records_P", "id": ["SERIAL"], "weight": "PERWT"}]
    assert plan["risk"]["keys"] == ["REGION", "SEX", "AGE"]
    assert plan["release"]["drop"] == ["records_P.Q1"]


def test_a_record_type_that_the_user_names_is_drafted_alone(tmp_path):
    plan = tomllib.loads(draft_for(write_mixed(tmp_path), ReadOptions(record_type="P"), tmp_path))
    assert (plan["design"]["weight"], "linked" in plan) == ("PERWT", False)
