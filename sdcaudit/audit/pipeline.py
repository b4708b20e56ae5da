"""The runs that make a release: mask, protect and audit."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from sdcaudit.audit.assessment import (
    Assessment,
    assess_release,
    assess_unmasked,
    geography_of,
    judged,
    matches_under,
    risk_of_study,
)
from sdcaudit.audit.result import Result
from sdcaudit.audit.study import Study, check_protected, prepare_study
from sdcaudit.columns import find_column
from sdcaudit.errors import DataError, SdcauditError, listing
from sdcaudit.files.source import Source, open_source
from sdcaudit.files.writing import check_writable, write_table
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.protect import ProtectionResult, protect_data
from sdcaudit.release.release import Release, build_release, shuffle_records
from sdcaudit.release.stored_values import as_stored
from sdcaudit.release.withholding import choose_withheld
from sdcaudit.report.summary import masking_headline, verdict_headline
from sdcaudit.results import Progress
from sdcaudit.risk.geography import Geography
from sdcaudit.seeds import GUESSABLE, stream

_GUESSABLE_NOTE = (
    "The seed is small enough to guess, and it gives the input's row order and the masking away. "
    "For a real release, leave it out: a fresh one is drawn and kept under confidential/."
)


def run_mask(source: Source, plan: Plan, seed: int, target: Path | None, progress: Progress) -> Result:
    """Make a release, write it to `target`, and measure what its masking hides and costs."""
    study = prepare_study(source, plan, seed, progress)
    release = build_release(study, plan, seed, progress)
    stored, notes = _publish(release, source, plan, study.protection, target, progress)
    masked = assess_release(study, release, plan, seed, progress)
    unmasked, _, unmasked_notes = _without_masking(study, plan, seed, progress)
    result = _result("mask", source, plan, seed, study, stored, masked, unmasked)
    return replace(result, headline=masking_headline(result), notes=(*result.notes, *notes, *unmasked_notes))


def run_audit(
    source: Source,
    plan: Plan,
    seed: int,
    target: Path | None,
    progress: Progress,
    *,
    area_profiles: pd.DataFrame | None = None,
) -> Result:
    """Make a release, attack the file that was written to `target`, and judge it by the plan's policy."""
    study = prepare_study(source, plan, seed, progress)
    release = build_release(study, plan, seed, progress)
    stored, notes = _publish(release, source, plan, study.protection, target, progress)
    written = open_source(target) if target else None
    masked = assess_release(study, release, plan, seed, progress, written=written, area_profiles=area_profiles)
    unmasked, before, unmasked_notes = _without_masking(study, plan, seed, progress, area_profiles)

    after = geography_of(
        "Masked weights" if unmasked else "Replicate weights", masked.attack, study.truth, release.order
    )
    risk = risk_of_study(study, plan, seed, [before, after] if before else [after], progress)
    fit, floor = risk.fit if risk else None, study.least_matches
    masked = judged(masked, plan, matches_under(after, fit, at_least=floor))
    if unmasked and before:
        unmasked = judged(unmasked, plan, matches_under(before, fit, at_least=floor))
    result = _result("audit", source, plan, seed, study, stored, masked, unmasked)
    notes = (*result.notes, *notes, *unmasked_notes)
    return replace(result, headline=verdict_headline(masked.checks), risk=risk, notes=notes)


def run_protect(source: Source, plan: Plan, seed: int, target: Path | None, progress: Progress) -> Result:
    """Recode and suppress the keys, and write the file. Replicate weights that it already has stay as they are."""
    assert plan.risk is not None and plan.protection is not None
    progress("Reading the data", 0.0)
    data = source.read()
    weight = find_column(source.columns, plan.design.weight)
    withheld = choose_withheld(data, plan)
    protection = protect_data(data, weight, plan.risk, plan.protection, stream(seed, "protection"), progress=progress)
    check_protected(protection)
    release = shuffle_records(protection.data.drop(columns=list(withheld.columns)), weight, plan, seed)
    stored, notes = _publish(release, source, plan, protection, target, progress)
    caution = "protect changes the keys alone. It does not mask the design: use mask or audit for that."
    return Result(
        command="protect",
        headline=protection.headline,
        plan=plan,
        seed=seed,
        n_records=source.n_records,
        inputs=source.checksums(),
        withheld=withheld.columns,
        risk=protection.after,
        protection=protection,
        notes=(*source.notes, *withheld.notes, *notes, caution),
        release=stored,
    )


def _publish(
    release: Release,
    source: Source,
    plan: Plan,
    protection: ProtectionResult | None,
    target: Path | None,
    progress: Progress,
) -> tuple[Release, tuple[str, ...]]:
    """Write the release with the input's own labels and missing codes. Return it in that form, and any notes."""
    names = release.replicate_names
    if taken := [name for name in release.data.columns if name.casefold() in names]:
        raise DataError(
            f"The data has a column {listing(taken)}, and a replicate weight would get the same name.",
            "Rename it, or name it under drop.",
        )
    stored, labels = as_stored(release, source, plan, protection)
    notes = (_GUESSABLE_NOTE,) if plan.seed is not None and plan.seed < GUESSABLE else ()
    if target is None:
        return stored, notes
    check_writable(plan.release.format, stored.data, n_replicates=len(names), weight=release.weight)
    return stored, notes + write_table(target, stored.blocks(progress), labels=labels)


def _without_masking(
    study: Study, plan: Plan, seed: int, progress: Progress, area_profiles: pd.DataFrame | None = None
) -> tuple[Assessment | None, Geography | None, tuple[str, ...]]:
    if all(step.method == "none" for step in plan.masking):
        return None, None, ()
    try:
        return *assess_unmasked(study, plan, seed, progress, area_profiles), ()
    except SdcauditError as error:
        return None, None, (f"There are no figures before masking, since {_why(error)}.",)


def _why(error: SdcauditError) -> str:
    """The error's own words may name true strata, and notes go into the report."""
    kind = "the data" if isinstance(error, DataError) else "the settings"
    return f"{kind} allow no replicate weights of this kind for the true design; mask with method none to see why"


def _result(
    command: str,
    source: Source,
    plan: Plan,
    seed: int,
    study: Study,
    release: Release,
    masked: Assessment,
    unmasked: Assessment | None,
) -> Result:
    assert release.replicates is not None
    step_notes = [note for step in release.steps for note in step.notes]
    return Result(
        command=command,
        headline="",
        plan=plan,
        seed=seed,
        n_records=source.n_records,
        inputs=source.checksums(),
        checks=masked.checks,
        masking=release.steps,
        withheld=study.withheld,
        attack=masked.attack,
        precision=masked.precision,
        matches=masked.matches,
        protection=study.protection,
        unmasked=unmasked,
        notes=(*source.notes, *study.notes, *step_notes, *release.replicates.notes),
        release=release,
    )
