import numpy as np
import pandas as pd

from sdcaudit.columns.evidence import is_named_like
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.files.labels import ColumnLabels

rng = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "row": np.arange(300),
        "hhid": np.arange(300) // 3,
        "roof": np.repeat(rng.integers(1, 5, 100), 3),
        "age": np.append(rng.integers(0, 90, 297), [999, 999, -1]),
        "income": np.append(rng.lognormal(10, 1, 298).round(), [9999998, 9999999]),
        "occupation": rng.integers(1000, 1100, 300),
        "born": [f"{1 + k % 28}/{1 + k % 12}/{1940 + k % 61}" for k in range(300)],
        "remark": [f"remark {k}" for k in range(300)],
        "answer": rng.choice(["agree", "disagree", "Refused"], 300),
        "nested": [[k] for k in range(300)],
    }
)


def test_each_column_has_its_kind():
    kinds = [meaning.kind for meaning in read_meanings(DATA).values()]
    assert kinds == ["id", "id", "code", "amount", "amount", "code", "date", "text", "code", "text"]


def test_numbered_places_are_codes_and_their_populations_amounts():
    data = pd.DataFrame(dict.fromkeys(["TRACT", "BLKGROUP", "county_pop", "contracts"], DATA["occupation"]))
    assert [meaning.kind for meaning in read_meanings(data).values()] == ["code", "code", "amount", "amount"]


def test_missing_codes_come_from_the_plan_and_the_labels_and_guesses_are_kept_apart():
    labels = {"income": ColumnLabels(values={9999998: "Not reported", 9999999.0: "N.I.U. (not in universe)"})}
    meanings = read_meanings(DATA, labels=labels, missing_codes=["-1", "ROOF=4", "roof=7"])
    assert meanings["income"].missing_codes == ("9999998", "9999999")
    assert meanings["roof"].missing_codes == ("4",)
    assert meanings["age"].missing_codes == ("-1",)
    assert meanings["age"].likely_missing_codes == ("-1", "999")
    assert meanings["answer"].likely_missing_codes == ("Refused",)


def test_a_column_that_housemates_share_is_the_households():
    meanings = read_meanings(DATA, household="hhid")
    assert [name for name, meaning in meanings.items() if meaning.unit == "household"] == ["hhid", "roof"]


def test_names_of_weights_and_ids_are_told_from_lookalikes():
    assert all(is_named_like(name, "weight", "id") for name in ("WTMEC2YR", "finalwgt", "SEQN", "person_id"))
    assert not any(is_named_like(name, "weight", "id") for name in ("birthweight", "paid", "medicaid", "count"))


def test_a_column_with_thousands_of_labelled_values_holds_codes():
    labels = {"v1": ColumnLabels(values={code: f"Place {code}" for code in range(3000)})}
    assert read_meanings(pd.DataFrame({"v1": np.arange(9000) % 3000}), labels=labels)["v1"].kind == "code"
