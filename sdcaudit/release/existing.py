"""A file that was published elsewhere, as a release and the study behind it."""

import numpy as np

from sdcaudit.columns import find_column, find_columns
from sdcaudit.errors import UsageError
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study, columns_without
from sdcaudit.release.supplied import SuppliedWeights
from sdcaudit.release.withheld.columns import confidential_columns
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.results import Progress
from sdcaudit.seeds import stream


def read_release(source: Source, plan: Plan, seed: int, progress: Progress) -> tuple[Study, Release]:
    """Split the file into what only the owner knows and what is public. Replicate weights stay on disk."""
    assert plan.existing is not None
    weight = find_column(source.columns, plan.design.weight)
    codes = {"stratum": plan.existing.masked_stratum, "psu": plan.existing.masked_psu}
    if any(codes.values()) and plan.existing.replicates:
        raise UsageError("Both replicate weights and masked codes are named.", "Examine one of them at a time.")
    supplied = SuppliedWeights(source, weight, plan.existing)
    progress("Reading the data", 0.0)
    sets = [*supplied.sets, supplied.names if plan.existing.replicates else []]
    data = source.read(columns_without(source, plan, sets))
    header = list(data.columns)
    hidden = {*confidential_columns(header, plan), *find_columns(header, [name for name in codes.values() if name])}
    study = Study(plan, seed, data, data, weight, tuple(name for name in header if name in hidden), source=source)
    study.require_columns()
    public = data.drop(columns=list(hidden - {weight, *find_columns(header, plan.attack.cross)}))
    finer = {name: codes for name, codes in source.finer.items() if name in public}
    if not any(codes.values()):
        return study, Release(public, weight, np.arange(len(data)), supplied=supplied, finer=finer)
    design = build_design(data, DesignSettings(weight=weight, lonely_psu=plan.design.lonely_psu, **codes))[0]
    # Codes tell an intruder what any exact replicate weights on them would.
    replicates = make_replicates(design, Replication(), stream(seed, "replication"))
    return study, Release(public, weight, np.arange(len(data)), replicates, codes=design, finer=finer)
