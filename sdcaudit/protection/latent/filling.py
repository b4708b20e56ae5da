"""Fill blank key values with draws from the latent-class model.

The model sees released values only, so its draws tell an outsider nothing that the release and the rules do not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, group_sums
from sdcaudit.columns import describe_rows, find_column, find_columns, with_columns
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.protection.latent.conditions import conditions, rule_columns
from sdcaudit.protection.latent.sampler import draw_codes
from sdcaudit.protection.latent.zeros import StructuralZeros
from sdcaudit.protection.settings import Protection
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.coding import code_column, value_numbers
from sdcaudit.risk.keys import read_keys
from sdcaudit.risk.settings import RiskSettings

# A column that only informs the draws is cut into this many classes if it has more than twice as many numbers.
HELPER_CLASSES = 8
MOST_HELPER_LEVELS = 300


@dataclass(frozen=True, eq=False, repr=False)
class Filled:
    """The `data` to release. With several draws, `imputations` names each key's new columns.

    `table` has a row per key: the values `filled`, how many of them were `suppressed`, and the share of those that the
    commonest draw has `guessed_right`. `chances` gives that share per record, among guesses that look equally sure.
    """

    data: pd.DataFrame
    imputations: dict[str, tuple[str, ...]]
    table: pd.DataFrame
    chances: dict[str, FloatArray]
    notes: tuple[str, ...]


def fill_keys(
    released: pd.DataFrame,
    unsuppressed: pd.DataFrame,
    settings: RiskSettings,
    rules: Protection,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Filled:
    """Fill the keys of `released`. `unsuppressed` tells which blanks are suppressed values, and scores the draws."""
    keys, true = read_keys(released, settings), read_keys(unsuppressed, settings)
    suppressed = (keys.codes == 0) & (true.codes > 0)
    blank = (keys.codes == 0) & (rules.impute == "all" or suppressed == (rules.impute == "suppressed"))
    wanted, n_draws = blank & keys.codes.any(axis=1, keepdims=True), rules.impute_draws
    unknown = _unknown_values(unsuppressed, rules.impossible, settings)
    names = find_columns(released.columns, [*keys.names, *rules.informing])
    codes, zeros = _variables(released, names, len(keys.names), rules.impossible, settings)
    codes[: len(wanted)][wanted] = -1
    columns = {
        row: tuple(f"{name}_imp{draw}" for draw in range(1, n_draws + 1)) if n_draws > 1 else (name,)
        for row, name in enumerate(keys.names)
        if wanted[row].any()
    }
    imputations = {keys.names[row]: targets for row, targets in columns.items() if n_draws > 1}
    _refuse_taken(released, [name for targets in imputations.values() for name in targets])

    drawn = np.array([each[: len(wanted)][wanted] for each in draw_codes(codes, zeros, n_draws, rng, progress)])
    key_of, record = np.nonzero(wanted)
    new, rows, chances = {}, [], {}
    for row, targets in columns.items():
        name, own = keys.names[row], (key_of == row) & (drawn[0] > 0)
        source, donor = np.arange(len(released)), first_rows(keys.codes[row])
        for target, values in zip(targets, drawn[:, own], strict=True):
            source[record[own]] = donor[values]  # Copied from a record that has it, a value keeps its stored form.
            new[target] = released[name].iloc[source].set_axis(released.index)
        scored = own & suppressed[row, record]
        right = _chance_right(drawn[:, scored], true.columns[row].in_codes_of(keys.columns[row])[record[scored]])
        if scored.any():
            chances[name] = group_sums(record[scored], right, len(released))
        rows.append((name, int(own.sum()), int(scored.sum()), right.mean() if scored.any() else np.nan))
    table = pd.DataFrame(rows, columns=["variable", "filled", "suppressed", "guessed_right"])
    stuck = np.bincount(record[drawn[0] < 0], minlength=len(released)) > 0
    broken = zeros.hold(codes.clip(0) + zeros.starts[:-1, None])
    empty = [name for name, old, now in zip(keys.names, blank, wanted, strict=True) if old.any() and not now.any()]
    data = pd.concat([released, pd.DataFrame(new)], axis=1) if imputations else with_columns(released, new)
    return Filled(data, imputations, table, chances, (*unknown, *_notes(table, n_draws, stuck, broken, empty)))


def _unknown_values(data: pd.DataFrame, impossible: Sequence[str], settings: RiskSettings) -> list[str]:
    """Return a note on each listed value that no record has. It may be rare, or misspelt."""
    labels = {name: code_column(data, name, settings.missing_codes).values for name in rule_columns(impossible)}
    listed = (each for rule in impossible for each in conditions(rule))
    found = dict.fromkeys((each.column, text) for each in listed for text in each.unknown(labels[each.column]))
    return [f"An impossible combination names {name}={text}, which no record has." for name, text in found]


def _variables(
    released: pd.DataFrame, names: list[str], n_keys: int, impossible: Sequence[str], settings: RiskSettings
) -> tuple[IntArray, StructuralZeros]:
    """Code the keys and then the helpers, and turn the rules into boxes of their levels. A blank meets no condition."""
    rules = [conditions(rule) for rule in impossible]
    all_codes, all_boxes = [], []
    for number, name in enumerate(names):
        codes, labels = code_column(released, name, settings.missing_codes)
        boxes = np.ones((len(rules), max(len(labels), 1) + 1), dtype=bool)
        for box, rule in zip(boxes, rules, strict=True):
            for condition in (each for each in rule if find_column(released.columns, each.column) == name):
                box &= np.append(False, condition.holds(labels))
        if number >= n_keys and len(labels) > 2 * HELPER_CLASSES:
            level = _helper_levels(name, codes, labels, boxes)
            codes, boxes = level[codes], boxes[:, first_rows(level)]
        all_codes.append(codes)
        all_boxes.append(boxes)
    starts = np.cumsum([0, *(boxes.shape[1] for boxes in all_boxes)])
    return np.array(all_codes, dtype=np.int32), StructuralZeros(np.hstack(all_boxes), starts)


def _helper_levels(name: str, codes: IntArray, labels: np.ndarray, boxes: BoolArray) -> IntArray:
    """Return each code's level: numbers fall into classes of like size, which no rule's limit cuts through."""
    if not np.isnan(value_numbers(labels)).any():
        count = np.bincount(codes)[1:]
        classes = (np.cumsum(count) - count // 2 - 1) * HELPER_CLASSES // count.sum()
        return cross(np.append(0, classes + 1), *boxes.astype(np.int64))
    if len(labels) > MOST_HELPER_LEVELS:
        raise DataError(
            f"Column {name} has {len(labels):,} different texts, too many to inform the draws.",
            "Leave it out of impute_using and the impossible combinations, or group its values.",
        )
    return np.arange(len(labels) + 1)


def _refuse_taken(data: pd.DataFrame, names: list[str]) -> None:
    header = {str(name).lower() for name in data.columns}
    if taken := [name for name in names if name.lower() in header]:
        raise DataError(f"The draws need the name {listing(taken)}, which the file already has.", "Rename that column.")


def _chance_right(drawn: IntArray, true: IntArray) -> FloatArray:
    """Return how often the commonest draw is the true value, among the values whose draws agree about as well."""
    agreeing = np.array([(drawn == draw).sum(axis=0) for draw in drawn])
    guess = drawn[agreeing.argmax(axis=0), np.arange(len(true))]
    sureness = 4 * agreeing.max(axis=0) // len(drawn)
    return np.bincount(sureness, guess == true)[sureness] / np.bincount(sureness)[sureness]


def _notes(table: pd.DataFrame, draws: int, stuck: BoolArray, broken: BoolArray, empty: list[str]) -> Iterator[str]:
    if draws == 1 and table["filled"].any():
        yield (
            f"With one draw, the {counted(int(table['filled'].sum()), 'filled value')} pass for real ones, and "
            "standard errors that involve them are too small. Ask for several draws to allow for that."
        )
    if table["suppressed"].any():
        yield "Suppressed values are rare ones and draws are typical ones, so rare combinations become rarer."
    if broken.any():
        yield (
            f"A rule is broken already in {counted(int(broken.sum()), 'record')} ({describe_rows(broken)}). "
            "They are released as they are and do not inform the draws. Check the impossible combinations."
        )
    if stuck.any():
        yield (
            f"No values make {counted(int(stuck.sum()), 'record')} possible ({describe_rows(stuck)}), "
            "so their blanks stay."
        )
    if empty:
        yield f"No record shows a value of {listing(empty)}, so there is none to draw."
