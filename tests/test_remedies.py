import tomllib
from functools import reduce
from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.remedies import as_toml, dropped_by, dropping, merged, only_needed, without

NAMES = st.lists(st.sampled_from(["a", "b", "c.d", 'e"', "é f"]), min_size=1, unique=True)


@given(NAMES, NAMES)
def test_lines_that_were_merged_in_can_be_taken_out_and_are_spelled_as_toml(dropped, rounded):
    first, second = dropping(*dropped), {"protection": {"round": dict.fromkeys(rounded, 5)}}
    both = merged(first, second)
    assert (without(both, first), without(both, second), without(both, both)) == (second, first, {})
    assert tomllib.loads(as_toml(both)) == both


@given(st.lists(st.sets(st.sampled_from("abcde"), min_size=1), min_size=1, max_size=3))
def test_no_part_of_what_is_needed_is_enough(ways):
    def are_enough(remedies):
        return any(way <= {*dropped_by(reduce(merged, remedies))} for way in ways)

    kept = dropped_by(
        reduce(merged, only_needed([dropping(*"abc"), dropping(*"de")], map(dropping, "abcde"), are_enough))
    )
    assert are_enough([dropping(*kept)])
    assert not any(are_enough([dropping(*fewer)]) for fewer in combinations(kept, len(kept) - 1))
