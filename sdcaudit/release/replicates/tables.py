"""The extra weights and the linked tables of a release, which all take their replicates from its one masking."""

from collections.abc import Sequence
from dataclasses import replace

from sdcaudit.columns import find_columns, full_weight
from sdcaudit.design import Replicates
from sdcaudit.errors import listing
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.reweight import carry_over, own_calibration


def released_tables(study: Study) -> list[ReleasedTable]:
    """Return every weight with its table: the main one, the extra weights, and then the linked tables."""
    data, hidden, precision = study.published, study.not_analysed, study.plan.precision
    values, weighting = study.for_weighting()
    meanings, weight = study.meanings, full_weight(data, study.weight)
    main = ReleasedTable(data, weight, None, hidden, study.design.weight, (values, weighting), meanings=meanings)
    tables = [main.with_analyses(precision.analyses, precision.draws(data.columns))]
    for name in study.extra_weights:
        weight = full_weight(data, name)
        tables.append(
            ReleasedTable(data, weight, None, hidden, weight, (values, own_calibration(weighting)), meanings=meanings)
        )
    for table in study.linked.values():
        own, weight = table.published, full_weight(table.published, table.weight)
        margins = own, table.plan.weighting
        tables.append(
            ReleasedTable(own, weight, table.main_row, table.not_analysed, weight, margins, meanings=table.meanings)
        )
    return tables


def weight_names(study: Study) -> list[tuple[str, str]]:
    """Return the name of the table and of the weight for each of `released_tables`."""
    return [(table.name, weight) for table in study.tables for weight in (table.weight, *table.extra_weights)]


def withheld_margins(table: Study) -> list[str]:
    """Return the columns that a linked table was calibrated on, and that it does not release."""
    return [name for name in find_columns(table.data.columns, table.plan.weighting.columns) if name in table.withheld]


def margins_shown(study: Study, release: Release) -> tuple[str, ...]:
    """Name the withheld columns whose cells show in a linked table's replicates, since each of those is calibrated.

    The intruders hold the main table's replicates alone, so this is a doubt that bars a pass.
    """
    return tuple(
        f"Every replicate of {name} is calibrated on the withheld {listing(hidden)}, so dividing them by the main "
        "table's shows who shares a value of it. Use blind replicates, or calibrate on released columns."
        for name, table in study.linked.items()
        if release.unweighted and (hidden := withheld_margins(table))
    )


def with_replicates(
    release: Release, study: Study, tables: Sequence[ReleasedTable], final: Replicates, unweighted: Replicates | None
) -> Release:
    """Give every weight its replicates: the `final` factors of its main record.

    Where the weighting was redone on `unweighted` factors, an extra weight takes those, calibrated to its own totals.
    A linked table that names margins is then calibrated again too. Blind replicates meet the totals as they are, and
    calibrating them would write the cells of withheld margins into the factors.
    """
    others, extra, linked = iter(tables[1:]), {}, {}
    for name, table in zip(study.extra_weights, others, strict=False):
        assert table.weighting is not None
        extra[name] = carry_over(unweighted, table.weight, *table.weighting) if unweighted else table.replicates(final)
        release = _with_weight(release, name, table)
    for (name, own), table in zip(release.linked.items(), others, strict=True):
        replicates = table.replicates(final)
        if unweighted and table.weighting and table.weighting[1].columns:
            replicates = carry_over(replicates, table.weight, *table.weighting)
        linked[name] = replace(_with_weight(own, own.weight, table), replicates=replicates)
    release = _with_weight(release, study.weight, tables[0])
    return replace(release, replicates=final, extra=extra, linked=linked, tables=tables, unweighted=unweighted)


def _with_weight(release: Release, name: str, table: ReleasedTable) -> Release:
    if table.unblurred is None:
        return release
    data = release.data.copy(deep=False)
    data[name] = table.weight
    return replace(release, data=data, changed=release.changed | {name})
