"""What protection did, in words: for the owner, and for the analysts who will use the file."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray
from sdcaudit.columns import label_text
from sdcaudit.errors import counted, listing
from sdcaudit.files.labels import Code
from sdcaudit.protection.latent.filling import Filled
from sdcaudit.protection.links import OtherForm
from sdcaudit.protection.perturbing.applying import METHODS
from sdcaudit.protection.perturbing.pram import PRAM
from sdcaudit.protection.recoding import by_column
from sdcaudit.protection.result import REPLICATES, ProtectionResult, Reading
from sdcaudit.protection.steps import Steps
from sdcaudit.protection.suppression.targets import MOST_KEYS, Target
from sdcaudit.risk.inputs import Keys, variable_codes
from sdcaudit.risk.result import RiskResult, about

_FORMS = {"copy": "a copy of", "finer": "a finer form of", "coarser": "a grouping of"}
_VERBS = {"recoded": "recoding", "randomised": "randomising", "suppressed": "suppressing"}


def target_text(target: Target) -> str | None:
    parts = [f"matches at least {target.k} records"] if target.k > 1 else []
    parts += [f"has an individual risk of at most {target.max_risk:g}"] if target.max_risk else []
    return f"every record {' and '.join(parts)}" if parts else None


def headline(target: Target, n_unsafe: int, loss: pd.DataFrame, matches: tuple[float, float] | None) -> str:
    """Say what was changed, and what that does to the expected `matches`, which need keys."""
    totals = {verb: int(loss[column].sum()) for column, verb in _VERBS.items()}
    parts = [f"{verb} {counted(total, 'value')}" for verb, total in totals.items() if total]
    done = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
    if matches is None:
        return f"The release is protected by {done}." if done else "No value was changed."
    before, after = matches
    goal, start = target_text(target), f"After {done}" if done else "With no value changed"
    change = f"expected correct matches go from {about(before)} to {about(after)}"
    if n_unsafe:
        return f"The target that {goal} is not met. {start}, it fails for {counted(n_unsafe, 'record')}."
    return f"{start}, {goal}; {change}." if goal else f"{start}, {change}."


def target_notes(steps: Steps, keys: Keys, blanked: BoolArray, after: RiskResult, n_unsafe: int) -> list[str]:
    """Say why a target is missed, and how many records meet it only through others' blanks."""
    notes, cost = [], steps.costs(keys)
    if n_unsafe:
        kept = [name for name, each in zip(keys.names, cost, strict=True) if np.isinf(each)]
        remedy = f"Recode {listing(kept)}, or allow suppression there" if kept else "Recode, or lower the target"
        if np.isfinite(cost).sum() > MOST_KEYS:
            remedy += f"; only the {MOST_KEYS} least important keys are suppressed"
        notes.append(f"No suppression can make {counted(n_unsafe, 'record')} safe. {remedy}.")
    if keys.wildcard and blanked.any() and not steps.rules.strict:
        n_leaning = int(
            (
                (after.fit.national.fk < steps.target.k) & (steps.respondents.of(after.records)["fk"] >= steps.target.k)
            ).sum()
        )
        if n_leaning:
            notes.append(
                f"For {counted(n_leaning, 'record')} the target holds only because missing values in other records "
                "count as matches, as in sdcMicro. Their own values are as rare in the population as before. "
                "Choose --strict (strict in a plan) to protect each record by its own values."
            )
    return notes


def finer_key_notes(finer: Sequence[OtherForm]) -> list[str]:
    return [
        f"{link.column} counts as a key: it is {_FORMS[link.kind]} {link.key}, and tells more than {link.key} does "
        "in the release. Drop it or recode it, if that is not wanted."
        for link in finer
    ]


def link_notes(followed: Sequence[OtherForm], changed: Mapping[str, BoolArray], protected: pd.DataFrame) -> list[str]:
    """Name each column that was changed because of another."""
    notes = []
    for link in {link.column: link for link in reversed(followed) if link.key in changed}.values():
        if protected[link.column].isna().all():
            done = "nothing of it can be released"
        else:
            done = f"it was blanked or changed with it, in {counted(int(changed[link.column].sum()), 'record')}"
        notes.append(f"{link.column} is {_FORMS[link.kind]} {link.key}, so {done}. To spare it, name it under publish.")
    return notes[::-1]


def undone_text(read: Sequence[Reading], result: ProtectionResult) -> str:
    """Return what the headline must add, if hidden values can be read back."""
    names = listing(dict.fromkeys(each.variable for each in read))
    text = f" But the release gives back hidden values of {names}" if read else ""
    if result.after and result.after.expected_matches > 1.05 * result.untouched_matches:
        matches = about(result.after.all_matches)
        return f"{text}, and with them {matches} matches." if text else f" With guessed values, they come to {matches}."
    return text and f"{text}."


def reading_text(reading: Reading) -> str:
    """Say what the intruder reads back."""
    values = counted(reading.n_hidden, f"{reading.how} value")
    return (
        f"From {listing(reading.sources) or 'the release'}, an intruder gets {reading.right:.0%} of the {values} of "
        f"{reading.variable} right, against {reading.baseline:.0%} from the released keys alone."
    )


def reading_advice(reading: Reading, weight: str) -> str:
    """Say how to stop it."""
    name, sources = (
        reading.variable.removeprefix(f"{reading.table}."),
        [source.casefold() for source in reading.sources],
    )
    if REPLICATES in sources:
        other = f"make the replicate weights anew, blind, and without {name} in their weighting"
    elif sources[:1] == [weight.casefold()]:
        other = "blur the weight with weight_noise"
    else:
        other = f"drop or coarsen {listing(reading.sources) or 'what tells it'}"
        other += " (if that is an id, renumber it or name it as household)" if len(sources) == 1 else ""
    if reading.how == "blanked":
        return f"Name {name} under keep, so that other keys are blanked in its place, or {other}."
    return f"To hide them, {other}."


def for_analysts(
    steps: Steps,
    loss: pd.DataFrame,
    meanings: Mapping[str, Mapping[Code, str]],
    followed: Sequence[OtherForm],
    protected: pd.DataFrame,
) -> tuple[str, ...]:
    """Return what users of the file must know to analyse it rightly. It is public, so it tells of no record."""
    rules, data, withheld = steps.rules, steps.data, steps.context.withheld
    within = (
        f" within each cell of {listing(steps.named(rules.perturb_within), most=20)}" if rules.perturb_within else ""
    )
    lines: list[tuple[Sequence[str], str]] = []
    for name, step in by_column(data, rules.round).items():
        how = f"the first day of its {step}" if isinstance(step, str) else f"the nearest multiple of {label_text(step)}"
        lines.append(([name], f"{{}} is rounded to {how}."))
    for name, codes in meanings.items():
        text = "; ".join(f"{label_text(code)} stands for {meaning}" for code, meaning in codes.items())
        lines.append(([name], f"In {{}}, {text}."))
    for method in METHODS:
        names = steps.named(method.columns(rules))
        for columns in [[name] for name in names] if method is PRAM else [names] * bool(names):
            n_levels = None if within else len(variable_codes(protected, columns[0], steps.missing_codes)[1])
            lines.append((columns, method.tell(rules, within, n_levels)))
        if method.lends:
            along = [link.column for link in followed if link.key in names]
            lines.append((along, f"Where {method.name} changed a value, {{}} changed with it."))
    blanked = (
        "Some values of {} were blanked for confidentiality. They are mostly rare ones, and so not missing at random: "
        "estimates that leave them out understate small groups."
    )
    shown = [name for name in loss.query("suppressed > 0")["variable"] if protected[name].notna().any()]
    lines.append((shown, blanked))
    public = (([name for name in names if name not in withheld], text) for names, text in lines)
    return tuple(text.replace("{}", listing(names, most=100), 1) for names, text in public if names)


def filling_text(filled: Filled | None) -> tuple[str, ...]:
    """Tell analysts which values are draws."""
    if filled is None or not (names := list(filled.table.query("filled > 0")["variable"])):
        return ()
    if not filled.imputations:
        return (
            f"Blanks in {listing(names, most=100)} were filled with one draw from a latent-class model. Standard "
            "errors that involve them are too small.",
        )
    columns = "; ".join(f"{each[0]} to {each[-1]}" for each in filled.imputations.values())
    return (
        f"The columns {columns} repeat their keys, with blanks filled by M draws from a latent-class model. Analyse "
        "each draw, taking the same number for every key. The estimate is the mean of the M estimates, and its "
        "variance is the mean of their variances plus (1 + 1/M) times the variance between them.",
    )
