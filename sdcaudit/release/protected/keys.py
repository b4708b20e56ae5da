"""The keys as a release shows them: where it holds a finer form of one, that counts too."""

from sdcaudit.columns import find_columns, identifier_codes
from sdcaudit.columns.evidence import codes_named_like
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.errors import listing
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.protection.other_forms import find_other_forms, finer_key_notes, finer_keys
from sdcaudit.release.study import Study
from sdcaudit.risk.respondents import find_respondents, likely_household
from sdcaudit.risk.settings import RiskSettings

# What these sections read shapes the weights, and so is seen in them even if the column is left out.
_SHAPE_THE_WEIGHTS = ("weighting", "masking", "precision")


def risk_settings(study: Study, *, count: bool = True) -> tuple[RiskSettings, list[str]]:
    """Return the plan's risk settings, and notes. Finer forms of the keys are added if they `count`, or else noted."""
    settings = study.risk
    assert settings is not None
    if study.protection and study.protection.after:
        return settings.model_copy(update={"keys": study.protection.after.keys}), []
    named, codes = find_columns(study.published.columns, settings.keys), settings.missing_codes
    data, household = study.published, settings.household or likely_household(study.meanings)
    owner = identifier_codes(data, household)[0] if household else find_respondents(data, settings).number
    links = find_other_forms(data, named, visible_columns(study), codes, owner)
    finer = finer_keys(study.published, named, links, codes)
    more = [link.column for link in finer]
    if count or not more:
        return settings.model_copy(update={"keys": (*named, *more)}), list(finer_key_notes(finer))
    note = (
        f"The file also holds {listing(more, most=12)}, a finer form of a key, so these figures understate the "
        "risk. Name it as a key, or leave it out of the release."
    )
    return settings.model_copy(update={"keys": tuple(named)}), [note]


def visible_columns(study: Study) -> list[str]:
    """Return the survey variables that an outsider sees, in the file or through its weights."""
    plan, header = study.plan, list(study.data.columns)
    read = study.columns_among(name for key, name in plan.named_columns() if key.startswith(_SHAPE_THE_WEIGHTS))
    household = study.columns_among([plan.risk and plan.risk.household, plan.weighting.household])
    design = study.columns_among(plan.design.columns)
    design += codes_named_like(read_meanings(study.data).values(), "stratum", "psu", "ssu")
    weights = [name for names in detect_replicate_sets(header, study.weight) for name in names]
    left_out = {*study.not_analysed}.difference(set(read) & set(study.withheld)).union(household, design, weights)
    return [name for name in header if name not in left_out]
