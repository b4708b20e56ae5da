"""Which columns stay out of a release."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross, first_rows, same_groups
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.columns import cell_codes, columns_among, find_column, find_columns, full_weight, level_codes
from sdcaudit.columns.meaning import Meaning
from sdcaudit.errors import UsageError, listing
from sdcaudit.plan.plan import Plan
from sdcaudit.release.withheld.design_like import design_like
from sdcaudit.release.withheld.earlier_replicates import find_earlier_replicates

# Where groups are smaller than this on average, an ordinary variable can match them by accident.
_TELLING_GROUP = 5
# A county code still gives the PSUs away where a few PSUs hold two counties. With few groups, a variable may agree too.
_NEARLY_SAME, _MANY_GROUPS = 0.9, 10
# So many rows rule out most columns, which then need not be coded whole.
_FIRST_LOOK = 2_000
# A copy of the design is released all the same if the plan uses it under one of these keys.
_MEANT_FOR_RELEASE = ("masking.within", "precision.domains", "attack.cross", "risk.keys", "weighting")


def confidential_columns(header: list[str], plan: Plan) -> list[str]:
    """Return the columns that the plan names as describing the true design."""
    named = [name for name in plan.design.columns if not (plan.attack.public_strata and name == plan.design.stratum)]
    if plan.risk:
        area_sizes = (plan.risk.psu_probability, plan.risk.psu_population)
        named += [*plan.risk.withheld, *(name for name in area_sizes if isinstance(name, str))]
    return find_columns(header, named)


def choose_withheld(
    data: pd.DataFrame, meanings: Mapping[str, Meaning], plan: Plan, *, new_weights: bool
) -> tuple[tuple[str, ...], list[str]]:
    """Return the design's columns, any other that codes the same groups, and those to be dropped. Return notes too.

    Where the release gets `new_weights`, earlier replicate weights are withheld as well.
    """
    header = list(data.columns)
    weight = find_column(header, plan.design.weight)
    drop, released = _dropped_and_released(header, weight, plan)
    design = confidential_columns(header, plan)
    copies = _copies_of_design([meanings[name] for name in header if name not in {weight, *design, *drop}], data, plan)
    meant = find_columns(header, [column for key, column in plan.named_columns() if key in _MEANT_FOR_RELEASE])
    hidden_copies = [name for name in copies if name not in (*meant, *released)]
    named = columns_among(header, [column for _, column in plan.named_columns()])
    stratum = cell_codes(data, [*filter(None, [plan.design.stratum])])
    psu = cross(stratum, cell_codes(data, [plan.design.psu])) if plan.design.psu else stratum
    earlier = []
    if new_weights:
        others = data.drop(columns=list({*named, *copies}))
        earlier = find_earlier_replicates(others, full_weight(data, weight), stratum, psu if plan.design.psu else None)
    withheld = tuple(name for name in dict.fromkeys([*design, *hidden_copies, *earlier, *drop]) if name not in released)

    shown = [name for name in (*columns_among(header, _secret_codes(plan)), *copies) if name not in withheld]
    rest = [meanings[name] for name in header if name not in {*withheld, *shown, *named}]
    suspects = design_like(rest, psu, plan)
    return withheld, list(_notes(earlier, hidden_copies, shown, suspects))


def _dropped_and_released(header: list[str], weight: str, plan: Plan) -> tuple[list[str], set[str]]:
    """Return the columns that the plan drops, and those that it releases in any case: renumbered or published."""
    drop, renumber = find_columns(header, plan.release.drop), find_columns(header, plan.release.renumber)
    released = {*renumber, *find_columns(header, plan.release.publish)}
    if weight in (*drop, *renumber):
        raise UsageError(f"The weight {weight} cannot be dropped or renumbered.", "Estimates need it as it is.")
    if both := [name for name in drop if name in released]:
        raise UsageError(f"Column {listing(both)} is both dropped and released.", "Name it in one place only.")
    return drop, released


def _notes(earlier: list[str], copies: list[str], shown: list[str], suspects: list[str]) -> Iterator[str]:
    if earlier:
        yield (
            "Left out of the release, since their values are those of earlier replicate weights or half-sample flags: "
            f"{listing(earlier, most=8)}. To release one, name it under publish."
        )
    if copies:
        yield (
            f"Left out of the release, since each codes the same groups as the true strata or PSUs, or nearly: "
            f"{listing(copies, most=20)}. To release one, name it under publish."
        )
    if shown:
        yield f"The release holds {listing(shown, most=20)}, which shows the true strata or PSUs to anyone."
    if suspects:
        names = listing(suspects, most=20)
        yield f"The release holds columns that look like design codes: {names}. Drop any that is confidential."


def _secret_codes(plan: Plan) -> tuple[str | None, str | None]:
    """Return the stratum and the PSU, each unless the plan says that it is no secret."""
    design, said = plan.design, plan.attack
    return None if said.public_strata else design.stratum, design.psu if said.clusters == "areas" else None


def _copies_of_design(candidates: list[Meaning], data: pd.DataFrame, plan: Plan) -> list[str]:
    stratum, psu = _secret_codes(plan)
    both = (plan.design.stratum, psu) if psu else ()
    groupings = {tuple(name for name in names if name) for names in ((stratum,), (psu,), both)}
    groups = [cell_codes(data, names) for names in groupings]
    groups = [codes for codes in groups if 1 < codes.max() + 1 <= len(data) / _TELLING_GROUP]
    pairs = [(codes, first_rows(codes)) for codes in groups]
    return [column.name for column in candidates if any(_codes_the_groups(column, *pair) for pair in pairs)]


def _codes_the_groups(column: Meaning, groups: IntArray, leaders: IntArray) -> bool:
    """Say whether a column's values and the groups match one to one; for many groups, in nine records of ten.

    `leaders` holds the first record of each group. The cheap tests come first, since few columns pass them.
    """
    share = _NEARLY_SAME if len(leaders) >= _MANY_GROUPS else 1.0
    if not column.n_values or not share**2 * len(leaders) - 1 <= len(column.whole_counts) <= 2 * len(leaders):
        return False
    if share == 1 and not same_groups(level_codes(column.whole.iloc[:_FIRST_LOOK])[0], groups[:_FIRST_LOOK]):
        return False
    values = column.levels[0] + 1
    if np.count_nonzero(np.bincount(values[leaders])) < share**2 * len(leaders):
        return False
    return all(Overlap(*pair).is_foreign().mean() <= 1 - share + 1e-12 for pair in ((values, groups), (groups, values)))
