import shutil

import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import UsageError
from tests.release.quick import release
from tests.series.releases import draw_year, plan_for, public_file

RISK = {"keys": ["age", "group", "smoker"]}
RULES = {"pram": ["group"], "microaggregate": ["y0"], "round": {"y1": 0.5}, "k": 3}
PROTECTED = ["age", "group", "smoker", "y0", "y1"]


def plan(*follows, rules=RULES, **release):
    release = {"renumber": ["person"], "weight_noise": 0.2} | release
    return plan_for(*follows, risk=RISK, protection=rules, release=release)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("editions")
    data = draw_year(1, per_psu=20).assign(age=np.random.default_rng(0).geometric(0.08, 600))
    data.to_parquet(folder / "input.parquet")
    release(plan(), folder / "input.parquet", folder / "first")
    return data, folder / "first"


@pytest.mark.parametrize("keeps_files", [True, False], ids=["kept files", "from the input"])
def test_a_corrected_edition_repeats_every_change_blank_id_and_blur(original, tmp_path, keeps_files):
    data, folder = original[0], shutil.copytree(original[1], tmp_path / "first")
    for file in () if keeps_files else folder.glob("confidential/series*"):
        file.unlink()
    edition = data.copy()
    edition.loc[10, "y0"], edition.loc[20, "y2"] = 2.5, 0.123
    edition = edition.sample(frac=1, random_state=0).drop(index=30)
    release(plan(folder), edition.reset_index(drop=True), tmp_path / "second")

    before, after = public_file(folder).loc[edition.index], public_file(tmp_path / "second").set_axis(edition.index)
    assert (before["group"] != edition["group"]).sum() > 40 and before["age"].isna().sum() > 10
    assert after.loc[10, "y0"] != before.loc[10, "y0"]
    for name in [*PROTECTED, "person"]:
        old, new = before[name].drop(index=10), after[name].drop(index=10)
        assert ((old == new) | new.isna()).all() and new[old.isna()].isna().all()
        assert new.isna().sum() - old.isna().sum() <= 2  # Those who hid behind the withdrawn record.
    blur = np.log(before["weight"] / edition["weight"])
    assert np.log(after["weight"] / before["weight"]).std() < 0.2 * blur.std()


def test_filled_blanks_are_filled_with_the_same_values(original, tmp_path):
    data, rules = original[0], {"k": 3, "impute": "suppressed"}
    release(plan(rules=rules, weight_noise=None), data, tmp_path / "1")
    release(
        plan(tmp_path / "1", rules=rules, weight_noise=None), data.assign(y2=0.0 + data["y2"].abs()), tmp_path / "2"
    )
    before, after = (public_file(tmp_path / name)[RISK["keys"]] for name in "12")
    assert (before["age"] != data["age"]).sum() > 10 and before.equals(after)


def test_a_coarser_recode_keeps_the_blanks_and_takes_the_new_codes(original, tmp_path):
    data, folder = original
    result = release(plan(folder, rules=RULES | {"round": {"y1": 2, "age": 5}}), data, tmp_path)
    before, after = public_file(folder), public_file(tmp_path)
    assert (after["y1"] % 2 == 0).all() and (after["age"].dropna() % 5 == 0).all()
    assert after["age"][before["age"].isna()].isna().all()
    assert any("can be read in an earlier release" in note for note in result.notes)


@pytest.mark.parametrize(
    ("rules", "message"),
    [(None, "would show the true values"), (RULES | {"pram": []}, "changed group at random")],
    ids=["no protection", "no PRAM"],
)
def test_what_was_changed_at_random_cannot_be_shown_in_another_form(original, tmp_path, rules, message):
    with pytest.raises(UsageError, match=message):
        release(plan(original[1], rules=rules), original[0], tmp_path)


@pytest.mark.parametrize(
    ("column", "form"),
    [("y0", lambda values: values), ("group", lambda values: values == "a"), ("age", lambda values: values + 1900)],
    ids=["renamed amount", "coarser PRAM", "recoded blanks"],
)
def test_a_protected_column_cannot_come_back_under_another_name(original, tmp_path, column, form):
    data, folder = original
    with pytest.raises(UsageError, match=f"other is a form of {column}"):
        release(plan(folder), data.assign(other=form(data[column])), tmp_path)


@pytest.mark.parametrize(("change", "message"), [({"weight_noise": None}, "blurred"), ({"renumber": []}, "renumbered")])
def test_weights_and_ids_that_were_hidden_cannot_be_shown(original, tmp_path, change, message):
    with pytest.raises(UsageError, match=message):
        release(plan(original[1], **change), original[0], tmp_path)


def test_a_linked_table_repeats_its_swaps_and_its_noise(original, tmp_path):
    data, rng = original[0], np.random.default_rng(1)
    trips = pd.DataFrame({"person": data["person"].repeat(3), "mode": rng.integers(4, size=1800)})
    trips = trips.assign(minutes=rng.gamma(2, 20, 1800).round(), purpose=rng.integers(9, size=1800), number=range(1800))
    folders, rules = [tmp_path / "1", tmp_path / "2"], {"swap": ["mode"], "add_noise": ["minutes"]}
    for number, folder in enumerate(folders):
        trips.assign(purpose=np.r_[number, trips["purpose"][1:]]).to_parquet(file := tmp_path / f"{number}.parquet")
        linked = [{"name": "trips", "file": str(file), "id": "person", "renumber": "number"}]
        release(plan_for(*folders[:number], linked=linked, protection=rules), data, folder)
    before, after = (public_file(folder, "trips")[["mode", "minutes"]] for folder in folders)
    assert (before["minutes"] != trips["minutes"].to_numpy()).mean() > 0.5 and before.equals(after)


def test_other_rules_for_a_linked_column_are_seen_however_it_is_named(original, tmp_path):
    data, file = original[0], tmp_path / "trips.parquet"
    pd.DataFrame({"person": data["person"], "minutes": np.arange(600) * 7 % 101}).to_parquet(file)
    linked = [{"name": "trips", "file": str(file), "id": "person"}]
    release(plan_for(linked=linked, protection={"add_noise": ["trips.minutes"]}), data, tmp_path / "1")
    with pytest.raises(UsageError, match="other rules for it"):
        release(plan_for(tmp_path / "1", linked=linked, protection={"rank_swap": ["trips.minutes"]}), data)
    renamed = {"linked": [linked[0] | {"name": "rides"}], "protection": {"add_noise": ["rides.minutes"]}}
    release(plan_for(tmp_path / "1", **renamed), data, tmp_path / "2")
    assert public_file(tmp_path / "1", "trips")["minutes"].equals(public_file(tmp_path / "2", "rides")["minutes"])
