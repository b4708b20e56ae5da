"""The stages that say what a release holds. None of their figures depends on the masking."""

from sdcaudit.audit.stage import Run, stage
from sdcaudit.audit.stages.risk import counted_keys
from sdcaudit.audit.views import where_keys_meet
from sdcaudit.errors import listing
from sdcaudit.release.contents.areas import Areas, named_areas
from sdcaudit.release.contents.identifiers import ReleasedIdentifiers, released_identifiers
from sdcaudit.release.contents.inventory import Inventory, list_columns
from sdcaudit.release.contents.top_codes import TopCode, top_codes
from sdcaudit.release.contents.undeclared_keys import UndeclaredKeys, undeclared_keys
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study


@stage(share=0.02)
def identifiers_in(run: Run, study: Study) -> ReleasedIdentifiers:
    found = released_identifiers(study)
    if names := listing((*found.held, *found.published), most=30):
        run.note(f"The release holds direct identifiers: {names}.")
    return found


@stage()
def areas_in(run: Run, study: Study) -> tuple[Areas, ...]:
    return named_areas(study)


@stage(share=0.02)
def inventory_of(run: Run, study: Study, release: Release) -> Inventory:
    keys, undeclared, codes, long_tails = _keys_and_top_codes(run, study)
    columns = list_columns(study, release, identifiers_in(run, study), keys)
    return Inventory(tuple(columns), undeclared, tuple(codes), tuple(long_tails))


@stage()
def _keys_and_top_codes(run: Run, study: Study) -> tuple[tuple[str, ...], UndeclaredKeys, list[TopCode], list[str]]:
    joined = where_keys_meet(run, study)[0] if study.plan.risk else study
    keys = counted_keys(run, joined, True).keys if study.plan.risk else ()
    return keys, undeclared_keys(study, joined, keys), *top_codes(study)
