import numpy as np
import pandas as pd
import pytest

from sdcaudit.columns.identifiers.finding import find_identifiers
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.files.labels import ColumnLabels
from tests.columns.planted import IDENTIFIERS, ORDINARY

N = 200


def kinds(labels=None, **columns):
    found = find_identifiers(read_meanings(pd.DataFrame(columns), labels=labels).values())
    return {each.column: each.kind for each in found}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_identifiers_are_found_under_meaningless_names(rng):
    assert [kind for kind, make in IDENTIFIERS.items() if not kinds(v1=make(rng, N))] == []


def test_ordinary_answers_raise_no_alarm(rng):
    assert [kind for kind, make in ORDINARY.items() if kinds(v1=make(rng, N))] == []


def test_one_cell_of_a_large_file_is_enough():
    answers = np.full(120_000, "no", dtype=object)
    answers[::2], answers[60_701] = "yes", "write to a.b@example.org"
    assert kinds(v1=answers) == {"v1": "e-mail addresses"}


def test_value_labels_are_searched_even_where_no_record_has_the_value(rng):
    names = ColumnLabels(values=dict(enumerate(IDENTIFIERS["full name"](rng, N))))
    unused = ColumnLabels(values={1: "Yes", 2: "No", 3: "ask a.b@example.org"})
    found = kinds({"v1": names, "v2": unused}, v1=np.arange(N), v2=rng.integers(1, 3, N))
    assert found == {"v1": "names or free text", "v2": "e-mail addresses"}


def test_a_name_counts_only_if_the_values_bear_it_out(rng):
    found = kinds(
        phone=rng.choice(["yes", "no"], N),
        years_at_address=rng.integers(0, 60, N),
        birth_year=rng.integers(1940, 2005, N),
        passport=500_000 + np.arange(N),
        lat=rng.normal(2, 3, N).round(2),
    )
    assert found == {"passport": "id numbers", "lat": "coordinates"}


def test_coordinates_are_told_from_measurements_as_a_pair(rng):
    assert kinds(a=rng.normal(51, 1.5, N).round(5), b=rng.normal(10, 2, N).round(5)).keys() == {"a", "b"}
    assert kinds(a=rng.uniform(-90, 90, N), b=rng.uniform(-180, 180, N)).keys() == {"a", "b"}
    assert kinds(a=rng.uniform(47, 55, N), b=rng.uniform(6, 15, N)).keys() == {"a", "b"}
    assert kinds(a=rng.normal(50, 10, N).round(5), b=rng.normal(52, 10, N).round(5)) == {}


def test_the_births_of_children_are_known_by_their_age(rng):
    days = rng.integers(0, 5 * 365, N)
    born = pd.Timestamp("2024-06-01") - pd.to_timedelta(days, "D")
    assert kinds(a=born, b=days // 365) == {"a": "dates of birth"}
    assert kinds(a=born, b=rng.permutation(days) // 365) == {}


def test_a_long_list_of_categories_is_no_free_text_where_its_name_says_so(rng):
    titles = rng.choice(IDENTIFIERS["name alone"](rng, 150), 2 * N)
    assert kinds(occupation=titles, v1=titles).keys() == {"v1"}


def test_contact_details_in_a_variable_label_are_found(rng):
    texts = ["Checked by a.b@example.org", "Ring 202-555-0173", "Aged 65+, 2019-2020; see https://example.org/q"]
    labels = {f"v{number}": ColumnLabels(label=text) for number, text in enumerate(texts)}
    found = kinds(labels, **{name: rng.integers(1, 4, N) for name in labels})
    assert found == {"v0": "e-mail addresses", "v1": "telephone numbers"}


def test_a_telephone_number_is_no_amount_for_a_word_in_its_label(rng):
    labels = {"a": ColumnLabels(label="Daytime phone number"), "b": ColumnLabels(label="Cost of the phone")}
    assert kinds(labels, a=rng.integers(10**9, 10**10, N), b=rng.integers(10**5, 10**7, N)).keys() == {"a"}


def test_a_count_of_days_is_a_birth_by_its_name_or_beside_an_age(rng):
    days = rng.integers(-7_000, 16_000, N)
    born, age = pd.Timestamp("1960-01-01") + pd.to_timedelta(days, "D"), (23_500 - days) // 365.25
    assert kinds(dob=days).keys() == {"dob"}
    assert kinds(a=days, b=age) == {"a": "dates of birth"}
    assert kinds(a=days, b=rng.permutation(age), birth_weight=rng.integers(900, 5_000, N)) == {}
    months = {"dob": days - born.day, "birth_date": 100 * born.year + born.month, "date_of_birth_cmc": days // 30}
    assert kinds(**months, age=age) == {}


def test_a_birth_that_is_split_over_columns_is_found_in_its_day(rng):
    born = pd.Timestamp("1940-01-01") + pd.to_timedelta(rng.integers(0, 23_000, N), "D")
    assert kinds(a=born.year, b=born.month, c=born.day) == {"c": "dates of birth"}
    assert kinds(birth_day=np.append(born.day[1:], 99), birth_month=born.month).keys() == {"birth_day"}
    assert kinds(a=2023 + born.year % 2, b=born.month, c=born.day) == {}
    assert kinds(a=born.year, b=born.month, c=rng.geometric(0.1, N).clip(1, 31)) == {}
