"""A confidential file made ready for masking: all that does not depend on the masking is done here, once."""

from dataclasses import dataclass, replace

import pandas as pd

from sdcaudit.arrays import cross
from sdcaudit.columns import cell_codes, find_column, find_columns
from sdcaudit.design import Design
from sdcaudit.errors import DataError, counted
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import Source
from sdcaudit.plan.drafting.guessing import named_like
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.yardstick import Yardstick, make_yardstick
from sdcaudit.protection.protect import ProtectionResult, protect_data
from sdcaudit.release.withholding import choose_withheld
from sdcaudit.replication.design_settings import DesignSettings, build_design, coded_design
from sdcaudit.replication.weighting.reweight import fit_weighting
from sdcaudit.results import Progress
from sdcaudit.seeds import stream

_FEW_PSUS = 6


@dataclass(frozen=True, eq=False)
class Study:
    """The input's `data` and true `design`, and the `truth` that intruders are scored against.

    `published` is the data as a release will have it: protected, and with the final weight. It still holds the
    `withheld` columns.
    """

    data: pd.DataFrame
    weight: str
    design: Design
    truth: Design | None
    withheld: tuple[str, ...]
    published: pd.DataFrame
    protection: ProtectionResult | None
    yardstick: Yardstick
    notes: tuple[str, ...]

    @property
    def public_columns(self) -> list[str]:
        return [name for name in self.data.columns if name not in self.withheld]

    @property
    def least_matches(self) -> float:
        """The matches left to an intruder who passes over the records with suppressed values."""
        return self.protection.untouched_matches if self.protection else 0.0


def prepare_study(source: Source, plan: Plan, seed: int, progress: Progress) -> Study:
    """Read the data, build the design, decide what is withheld, and protect the keys."""
    progress("Reading the data", 0.0)
    weight = find_column(source.columns, plan.design.weight)
    named = find_columns(source.columns, [column for _, column in plan.named_columns()])
    sets = [names for names in detect_replicate_sets(source.columns, weight, source=source) if {*names} - {*named}]
    earlier = {name for names in sets for name in names} - {*named}
    data = source.read([name for name in source.columns if name not in earlier])
    notes = [
        f"The input's own replicate weights, {names[0]} to {names[-1]}, are left out of the release." for names in sets
    ]
    design, design_notes = build_design(data, plan.design)
    truth, truth_notes = what_to_hide(data, plan.design)
    withheld = choose_withheld(data, plan)

    published, protection = data.copy(deep=False), None
    if plan.weighting.columns:
        published[weight] = fit_weighting(design.weight, data, plan.weighting).weight
    if plan.risk and plan.protection:
        rng = stream(seed, "protection")
        protection = protect_data(published, weight, plan.risk, plan.protection, rng, progress=progress)
        check_protected(protection)
        published = protection.data
    not_for_analysis = {weight, *withheld.columns, *find_columns(data.columns, plan.release.renumber)}
    yardstick = make_yardstick(
        data, plan.precision, exclude=not_for_analysis, secret=withheld.columns, with_probes=True
    )
    all_notes = (*notes, *design_notes, *truth_notes, *withheld.notes, *yardstick.notes)
    return Study(data, weight, design, truth, withheld.columns, published, protection, yardstick, all_notes)


def what_to_hide(data: pd.DataFrame, settings: DesignSettings) -> tuple[Design | None, tuple[str, ...]]:
    """Return the PSUs as the file codes them: a PSU taken with certainty is one place, whatever its variance units."""
    if settings.psu or settings.ssu:
        truth = replace(coded_design(data, settings), ssu=None)
        return truth, forgotten_stratum(data, settings, truth)
    if not settings.stratum:
        return None, ()
    strata = coded_design(data, DesignSettings(weight=settings.weight, psu=settings.stratum))
    return strata, ("The sample has no clusters, so the intruders are scored on its strata, in the place of PSUs.",)


def forgotten_stratum(data: pd.DataFrame, settings: DesignSettings, design: Design) -> tuple[str, ...]:
    """Warn where PSU codes seem to start again in every stratum, though no stratum is named."""
    if settings.stratum or not settings.psu:
        return ()
    crossed = (cross(design.psu, cell_codes(data, [name])) for name in named_like(data, "stratum"))
    if design.n_psus >= _FEW_PSUS and not any(cells.max() >= 4 * design.n_psus for cells in crossed):
        return ()
    return (
        f"No stratum is named, so the PSU column gives {counted(design.n_psus, 'PSU')}. If its codes start again in "
        "every stratum, these figures are wrong: name the stratum too.",
    )


def check_protected(protection: ProtectionResult) -> None:
    """Refuse to go on to a release that misses its protection target."""
    if not protection.target_met:
        raise DataError(
            f"{protection.headline} Nothing was released.",
            "Recode the keys more coarsely, keep fewer of them from suppression, or ask for less.",
        )


def survey_design(data: pd.DataFrame, *, weight: str, **columns: str | None) -> Design:
    """Return the design that the columns describe: `stratum`, `psu`, `ssu`, `fpc`, `certainty`, and `lonely_psu`."""
    return build_design(data, DesignSettings.given(weight=weight, **columns))[0]
