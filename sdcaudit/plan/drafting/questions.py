"""What a draft could not settle, what it decided for the user, and its reasons."""

from collections import defaultdict
from dataclasses import dataclass

from sdcaudit.errors import listing
from sdcaudit.plan.drafting.guesses import Guesses

MOST_CANDIDATES = 5
INNER_UNIT = "it codes the PSUs, or groups inside them"
_TO_NAME = {
    "weight": "the full weight under [design]",
    "stratum": "the stratum under [design], if the sample has strata",
    "psu": "the PSU under [design], or state under [attack] that the sample has no clusters",
}
_UNDER_RISK = ("household", "psu_probability", "psu_population")


@dataclass(frozen=True)
class Question:
    """A task for the user. Setting the plan's `key` answers it, perhaps with one of the `candidates`."""

    text: str
    key: str | None = None
    candidates: tuple[str, ...] = ()


def open_questions(guesses: Guesses) -> list[Question]:
    """Return what the user must do before the plan can pass."""
    questions = []
    for role, what in _TO_NAME.items():
        choice = guesses.roles[role]
        if choice.taken or (role == "psu" and guesses.is_unclustered):
            continue
        names = tuple(each.name for each in choice.candidates[:MOST_CANDIDATES])
        if names or role != "stratum":
            hint = f"Candidates: {', '.join(names)}." if names else "No column looks like it."
            questions.append(Question(f"Name {what}. {hint}", f"design.{role}", names))
    if not guesses.keys:
        text = "Name the variables that an intruder may know, as keys under [risk]."
        questions.append(Question(text, "risk.keys", tuple(guesses.other_keys)))
    if guesses.is_normalised:
        text = "The weights seem to be normalised, so they count no people. Give population_size under [risk]."
        questions.append(Question(text, "risk.population_size"))
    if guesses.replicates and guesses.identifiers:
        text = f"The file holds direct identifiers, so it cannot pass as it stands: {listing(guesses.identifiers)}."
        questions.append(Question(f"{text} Remove them from it, or remove [existing] to make a release without them."))
    return questions + [Question(fault) for fault in guesses.faults]


def decisions(guesses: Guesses) -> list[str]:
    """Say what the draft leaves out of the release."""
    identifiers = [f"{each.column} ({each.kind})" for each in guesses.identifiers]
    groups = {"direct identifiers": identifiers, "codes of the PSUs or of groups inside them": guesses.inner_units}
    return [
        f"The plan drops these {what}: {listing(names, most=30)}. To release one, move it from drop to publish."
        for what, names in groups.items()
        if names and not guesses.replicates
    ]


def evidence(guesses: Guesses) -> dict[str, list[tuple[str, str]]]:
    """Return for each column the keys of the plan that it was considered for, each with the reason."""
    found = defaultdict(list)
    for role, choice in guesses.roles.items():
        for each in choice.candidates:
            found[each.name].append((f"{'risk' if role in _UNDER_RISK else 'design'}.{role}", "; ".join(each.reasons)))
    for key, weights in (("release.extra_weights", guesses.extra_weights), ("release.drop", guesses.early_weights)):
        for each in weights:
            found[each.name].append((key, "; ".join(each.reasons)))
    for identifier in guesses.identifiers:
        found[identifier.column].append(("release.drop", f"it holds {identifier.kind}, {identifier.evidence}"))
    for key, names, reason in (
        ("release.drop", guesses.inner_units, INNER_UNIT),
        ("release.renumber", guesses.ids, "it numbers records or households"),
        ("risk.keys", [*guesses.keys, *guesses.other_keys], "its name or label is that of a usual key"),
        ("precision.domains", guesses.domains, "it makes a few large groups"),
    ):
        for name in names:
            found[name].append((key, reason))
    return dict(found)
