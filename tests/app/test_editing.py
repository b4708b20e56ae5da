import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdcaudit.app.editing import differences, rewritten, value_at, with_values, without_seed
from sdcaudit.app.fields import FormField, fields_named_in, fields_of
from sdcaudit.plan.plan import SECTIONS
from sdcaudit.settings import SettingError

BY_HAND = """\
# The head.
format_version = 2
seed = 0x1234_5678_9abc
risk.keys = [
  "age",  # In years.
  "sex",
]

[design]
weight = 'w'  # Final.

[protection.recode]
age = [0, 18]  # Minors.
# About the masking.
[[masking]]
method = "combine"
[policy]
max_exposure = 0.50
# The foot."""
KEYS = "title risk.keys design.psu protection.k protection.recode masking.1.rate masking.2.method tune.seeds"
SINGLE = st.text(max_size=4) | st.integers(-9, 9) | st.booleans() | st.floats(-1, 1)
VALUES = st.none() | SINGLE | st.lists(SINGLE, min_size=1, max_size=2) | st.dictionaries(st.text(max_size=3), SINGLE)


def comments(text):
    return sorted(line.strip() for line in text.splitlines() if line.startswith("#"))


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.sampled_from(KEYS.split()), VALUES)
        | st.tuples(st.sampled_from(["protection", "policy", "masking", "masking.1"]), st.none()),
        max_size=4,
    )
)
def test_any_edits_give_the_content_asked_for_and_keep_every_comment_line(edits):
    text = BY_HAND
    for key, value in edits:
        content = with_values(tomllib.loads(text), {key: value})
        text = rewritten(text, content)
        assert tomllib.loads(text) == content
    assert comments(text) == comments(BY_HAND)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_an_edit_changes_its_own_line_alone(newline):
    text = f"{BY_HAND}\n".replace("\n", newline)
    new = rewritten(text, with_values(tomllib.loads(text), {"design.weight": "w2", "protection.recode.age": [0, 65]}))
    assert new == text.replace("'w'", '"w2"').replace("[0, 18]", "[0, 65]")


def test_text_with_control_characters_is_written_as_every_toml_reader_takes_it():
    content = tomllib.loads(BY_HAND) | {"title": 'a\x1b[0m "b"\\\n# c', "risk": {"keys": ["\x1b"]}}
    assert tomllib.loads(rewritten(BY_HAND, content)) == content


def test_differences_turn_one_plan_into_another_and_leave_a_linked_path_alone():
    before = {"linked": [{"file": "/a/p.dta"}], "masking": [{"method": "blind"}], "risk": {"keys": ["a"]}}
    after = {"linked": [{"file": "/a/p.dta", "drop": ["x"]}], "masking": [{"method": "none"}], "protection": {}}
    values = differences(before, after)
    assert values == {"linked.1.drop": ["x"], "masking": [{"method": "none"}], "risk": None, "protection": {}}
    assert with_values(before, values) == after
    assert value_at(after, "linked.1.drop") == ["x"]


def test_the_seed_is_hidden_however_it_is_spelled():
    shown = without_seed(f"{BY_HAND}\n# seed = 777\n# It was {0x1234_5678_9ABC}.\n[tune]\nseeds = 3")
    assert not any(part in shown for part in ("1234", "777", str(0x1234_5678_9ABC)))
    assert "seeds = 3" in shown


@pytest.mark.parametrize("section", SECTIONS)
def test_every_setting_has_a_field_with_help_that_reads_back_its_default(section):
    fields = fields_of(section, {})
    assert list(fields) == list(SECTIONS[section].model_fields)
    for field in fields.values():
        assert field.help
        default = list(field.default) if isinstance(field.default, tuple) else field.default
        assert (field.parse(field.text(field.default)) or None) == (default or None)


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("risk.keys", "age, 2019,sex", ["age", "2019", "sex"]),
        ("risk.keys", '["a, b"]', ["a, b"]),
        ("precision.statistics", "ratio(a, b), median(x)", ["ratio(a, b)", "median(x)"]),
        ("tune.rates", "0.2, 0.4", [0.2, 0.4]),
        ("design.psu", "007", "007"),
        ("risk.psu_population", "5,000", 5000),
        ("attack.baseline", "no", False),
        ("protection.top_code", "{income = 9}", {"income": 9}),
    ],
)
def test_what_is_typed_becomes_a_value_of_the_settings_type(key, typed, value):
    section, name = key.split(".")
    field = fields_of(section, {})[name]
    assert field.parse(typed) == value
    assert field.parse(field.text(value)) == value


def test_an_open_bracket_is_explained():
    with pytest.raises(SettingError, match="Close every bracket"):
        FormField("risk.keys", "", frozenset([tuple, str])).parse("[age")


def test_fields_show_the_defaults_of_the_plans_format():
    assert [fields_of("masking.1", {"format_version": n})["method"].default for n in (1, 2)] == [
        "balanced-swap",
        "blind",
    ]


def test_a_message_brings_the_fields_that_it_names():
    assert [field.key for field in fields_named_in("Give psu_population, or more keys.", {})] == ["risk.psu_population"]
