"""From a confidential file to the values that a release will have: weighted, protected, and without the design."""

from sdcaudit.columns import find_column, full_weight
from sdcaudit.errors import DataError
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.protect import protect_data
from sdcaudit.release.study import Study, read_without
from sdcaudit.release.withholding import choose_withheld
from sdcaudit.replication.weighting.reweight import fit_weighting
from sdcaudit.results import Progress
from sdcaudit.seeds import stream


def prepare_study(source: Source, plan: Plan, seed: int, progress: Progress, *, new_weights: bool = True) -> Study:
    """Read the data, decide what is withheld, and protect the keys. `new_weights` leaves out the file's replicates."""
    weight = find_column(source.columns, plan.design.weight)
    sets = detect_replicate_sets(source.columns, weight, source=source) if new_weights else []
    data = read_without(source, plan, sets, progress)
    withheld = choose_withheld(data, plan)
    study = Study(plan, seed, data, data.copy(deep=False), weight, withheld.columns)
    study.notes += [
        f"The input's own replicate weights, {names[0]} to {names[-1]}, are left out of the release."
        for names in sets
        if {*names} - {*data.columns}
    ] + list(withheld.notes)
    if plan.weighting.columns:
        study.published[weight] = fit_weighting(full_weight(data, weight), data, plan.weighting).weight
    if plan.risk and plan.protection:
        rng = stream(seed, "protection")
        study.protection = protect_data(study.published, weight, plan.risk, plan.protection, rng, progress=progress)
        study.published = study.protection.data
        if not study.protection.target_met:
            raise DataError(
                f"{study.protection.headline} Nothing was released.",
                "Recode the keys more coarsely, keep fewer of them from suppression, or ask for less.",
            )
    return study
