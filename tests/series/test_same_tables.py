"""What a release protected stays protected when its tables are renamed or laid out otherwise."""

import numpy as np
import pandas as pd
import pytest

from sdcaudit.audit.stages.series import edition_warnings
from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.source import open_source
from sdcaudit.release.making import build_release
from sdcaudit.release.prepare import prepare_study
from sdcaudit.results import no_progress
from tests.release.quick import release
from tests.series.releases import draw_year, plan_for, public_file

RULES = {"add_noise": ["wage", "y0"], "pram": ["educ"]}


def members_of(homes, seed):
    rng = np.random.default_rng(seed)
    members = homes.loc[homes.index.repeat(rng.integers(1, 4, len(homes))), ["person", "weight"]]
    n, own = len(members), members.pop("weight").to_numpy()
    members = members.assign(number=range(n), own=own * rng.uniform(0.5, 1.5, n), wage=rng.gamma(4, 900, n).round(1))
    return members.assign(educ=rng.integers(4, size=n), age=rng.integers(90, size=n)).reset_index(drop=True)


def plan_with(out, tables, *follows, rules=RULES, id="person"):
    linked = []
    for name, table in tables.items():
        table.to_parquet(file := out.with_name(f"{out.name}-{name}.parquet"))
        own = {"weight": "own", "renumber": "number"} if "own" in table else {}
        linked.append({"name": name, "file": str(file), "id": "person", **own})
    settings = {"renumber": ["person"], "weight_noise": 0.2}
    return plan_for(*follows, id=id if follows else (), linked=linked, protection=rules, release=settings)


def publish(out, homes, tables, *follows, **options):
    return release(plan_with(out, tables, *follows, **options), homes, out)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    homes, folder = draw_year(1, n_strata=6, per_psu=25), tmp_path_factory.mktemp("tables") / "first"
    members = members_of(homes, 1)
    publish(folder, homes, {"members": members})
    return homes, members, folder


@pytest.mark.parametrize(("name", "n_new"), [("Members", 0), ("people", 0), ("people", 9)])
def test_a_renamed_table_keeps_its_draws_its_ids_and_its_blur(original, tmp_path, name, n_new):
    homes, members, folder = original
    members = members.join(
        pd.DataFrame(np.random.default_rng(2).integers(5, size=(len(members), n_new))).add_prefix("x")
    )
    with pytest.raises(UsageError, match="changed wage at random"):
        publish(tmp_path / "bare", homes, {name: members}, folder, rules=RULES | {"add_noise": ["y0"]})
    publish(tmp_path / "next", homes, {name: members}, folder)
    before, after = public_file(folder, "members"), public_file(tmp_path / "next", name)
    assert (before["wage"] != members["wage"]).mean() > 0.9
    assert before[["wage", "educ", "number"]].equals(after[["wage", "educ", "number"]])
    # Calibration to new variables moves the blur a little. A second draw would give a ratio of √2.
    assert np.log(after["own"] / before["own"]).std() < 0.7 * np.log(before["own"] / members["own"]).std()


def test_a_column_that_moves_to_another_table_keeps_its_draws(original, tmp_path):
    homes, members, folder = original
    heads, row = members.drop_duplicates("person"), pd.Index(homes["person"]).get_indexer(members["person"])
    main = homes.drop(columns="y0").assign(wage=heads["wage"].to_numpy())
    tables = {"members": members.drop(columns="wage").assign(y0=homes["y0"].to_numpy()[row])}
    with pytest.raises(UsageError, match="protected wage for the same respondents"):
        publish(tmp_path / "bare", main, {}, folder, rules=None)
    publish(tmp_path / "next", main, tables, folder)
    assert np.array_equal(public_file(tmp_path / "next")["wage"], public_file(folder, "members")["wage"][heads.index])
    assert np.array_equal(public_file(tmp_path / "next", "members")["y0"], public_file(folder)["y0"][row])


@pytest.mark.parametrize("column", ["wage", "educ"])
def test_a_protected_column_cannot_come_back_in_another_table_under_another_name(original, tmp_path, column):
    homes, members, folder = original
    main = homes.assign(head=members.drop_duplicates("person")[column].to_numpy())
    with pytest.raises(UsageError, match=f"head is a form of {column}"):
        publish(tmp_path / "next", main, {}, folder, rules={"add_noise": ["y0"]})


def test_a_number_that_follows_a_protected_one_of_another_table_is_pointed_out(original, tmp_path):
    homes, members, folder = original
    pay = members[["person"]].assign(yearly=12 * members["wage"], other=members["age"].to_numpy()[::-1])
    (doubt,) = publish(tmp_path / "next", homes, {"pay": pay}, folder, rules={"add_noise": ["y0"]}).series.doubts
    assert doubt.startswith("yearly follows wage")


def test_a_linked_table_cannot_become_the_main_file_as_if_its_rows_were_new(original, tmp_path):
    homes, members, folder = original

    def as_main(table):
        return table.merge(homes[["person", "stratum", "psu"]]).rename(columns={"own": "weight"})

    with pytest.raises(DataError, match="values of rows of the table members"):
        publish(tmp_path / "same", as_main(members), {}, folder, rules=None, id=())
    assert not publish(
        tmp_path / "new", as_main(members_of(homes, 2)), {}, folder, rules=None, id=()
    ).series.records_seen


def test_an_edition_is_known_by_its_true_values_in_any_table_and_another_sample_is_not(original, tmp_path):
    homes, members, folder = original

    def warnings(main, table):
        main.to_parquet(file := tmp_path / "main.parquet")
        plan = plan_with(tmp_path / "next", {"people": table}, rules=RULES | {"rank_swap": ["y1"]})
        study = prepare_study(open_source(file), plan, 5, no_progress)
        files = [folder / "public" / "release.parquet"]
        return " ".join(edition_warnings(study, build_release(study, plan, 5, no_progress), files))

    assert "5 records changed" in warnings(homes.assign(y0=homes["y0"] + (homes.index < 5)), members)
    assert "3 records changed" in warnings(homes, members.assign(age=members["age"] + (members.index < 3)))
    other = draw_year(2, n_strata=6, per_psu=25)
    assert not warnings(other, members_of(other, 2))


def test_protected_rows_cannot_pass_to_a_table_that_shows_their_column_as_it_is(original, tmp_path):
    homes, members = original[0], original[1].drop(columns=["own", "number"])
    former, rules = members_of(homes, 2)[members.columns], {"add_noise": ["members.wage"]}
    publish(tmp_path / "first", homes, {"members": members, "former": former}, rules=rules)
    publish(tmp_path / "same", homes, {"members": members, "former": former}, tmp_path / "first", rules=rules)
    assert public_file(tmp_path / "same", "former")["wage"].equals(former["wage"])
    moved = {"members": members[50:], "former": pd.concat([members[:50], former])}
    with pytest.raises(UsageError, match="changed wage at random"):
        publish(tmp_path / "next", homes, moved, tmp_path / "first", rules=rules)
