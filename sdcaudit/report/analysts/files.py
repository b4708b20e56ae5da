"""What analysts get with a release: the variance specification, and a README with scripts for four packages.

Both are published, so they hold nothing that the released files do not show: no seed, rate or design code.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.columns import as_numbers
from sdcaudit.columns.evidence import is_named_like
from sdcaudit.design import Replicates
from sdcaudit.errors import SdcauditError
from sdcaudit.estimation.imputations import find_draws
from sdcaudit.estimation.terms import LARGEST_VALUE
from sdcaudit.files.formats.registry import writer_for
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.replication.weighting.reweight import count_negative
from sdcaudit.report.analysts.contents import MOST_CLEANED, Contents, PublicTable, is_plain
from sdcaudit.report.analysts.readme import changed_values, pooling, standard_errors
from sdcaudit.series.result import SeriesResult

FORMAT_VERSION = 1


def analyst_files(
    release: Release, plan: Plan, path: Path, *, changes: Sequence[str] = (), series: SeriesResult | None = None
) -> dict[str, str]:
    """Return the text of each file that goes with the release at `path`. `changes` say how values were protected."""
    changes = [*changes, *_other_changes(release, plan)]
    files, parts = {}, [changed_values(changes)] if changes else []
    if replicates := release.replicates:
        tables = [_table(release, plan, path, series.numeric_variables[:1] if series else ())]
        tables += [_table(table, plan, path.with_stem(name)) for name, table in release.linked.items()]
        spec = _variance_spec(release, replicates, plan, tables)
        sets = [replicates, *release.extra.values(), *(table.replicates for table in release.linked.values())]
        has_negative = any(each and count_negative(each) for each in sets)
        formula = {key: spec[key] for key in ("scale", "rscales", "center", "df")}
        contents = Contents(tuple(tables), **formula, has_negative=has_negative, is_blind=replicates.is_blind)
        files["variance.json"] = json.dumps(spec, indent=1) + "\n"
        parts += [standard_errors(spec, contents), pooling(contents, series)]
    return files | ({"README.md": "\n".join(parts)} if parts else {})


def _other_changes(release: Release, plan: Plan) -> Iterator[str]:
    """Yield what analysts must know of the weights, the ids and the design, without any secret parameter."""
    if plan.release.weight_noise and release.replicates:
        yield (
            "The full-sample weights were blurred by random noise, and calibrated back to the main totals. Other "
            "estimates can differ a little from those that the agency has published."
        )
    if plan.protection and plan.weighting.columns:
        yield "The weights were calibrated on the released values."
    if plan.is_masked and release.replicates:
        yield (
            "The replicate weights are masked, to hide which records share a sample area. Standard "
            "errors from them can differ from those that the agency has published."
        )
    for step in release.steps:
        yield from step.details.get("privacy_statement", ())
    ids = _renumbered(release)
    ids += [f"{name}.{x}" for name, table in release.linked.items() for x in _renumbered(table) if x not in table.id]
    if ids:
        yield f"These ids were replaced by random numbers: {', '.join(ids)}."
    if release.replicates:
        yield "The rows are in a random order."
        if not plan.protection:
            yield "No answer was changed."


def _renumbered(table: Release) -> list[str]:
    """Return the ids that hold random numbers. The weights are the only other columns that count as `changed`."""
    return [name for name in table.data.columns if name in table.changed and name not in (table.weight, *table.extra)]


def _variance_spec(release: Release, replicates: Replicates, plan: Plan, tables: list[PublicTable]) -> dict[str, Any]:
    """Return the content of variance.json. The keys after df are left out where they have nothing to say."""
    names = release.names_in_file
    main, *extra = ({"weight": weight, "replicates": columns} for weight, columns in tables[0].weights.items())
    linked = [
        {"name": name, "file": table.file.name, "id": [own.names_in_file[column] for column in own.id]}
        | {"weight": table.weight, "replicates": table.weights[table.weight]}
        | ({"missing_codes": coded} if (coded := _missing_codes(own)) else {})
        for (name, own), table in zip(release.linked.items(), tables[1:], strict=True)
    ]

    def released(columns: Iterable[str]) -> list[str]:
        return [names[column] for column in columns if column in names]

    optional = {
        "extra_weights": extra,
        "linked": linked,
        "imputations": {name: released(draws) for name, draws in _draws(release, plan).items()},
        "steered": released(replicates.steered),
        "steered_domains": {names[x]: released(own) for x, own in replicates.steered_domains.items() if x in names},
        "domain_df": {names[name]: dict(levels) for name, levels in replicates.domain_df.items() if name in names},
        "missing_codes": _missing_codes(release),
    }
    return {
        "format_version": FORMAT_VERSION,
        **main,
        "method": replicates.method,
        "scale": float(replicates.scale),
        "rscales": replicates.rscales.tolist(),
        "center": replicates.center,
        "df": int(replicates.df),
        **{key: value for key, value in optional.items() if value},
    }


def _table(release: Release, plan: Plan, path: Path, pooled: Sequence[str] = ()) -> PublicTable:
    """Describe a written table for the scripts. They use the example, one imputed variable, and those `pooled`."""
    names, imputed = release.names_in_file, _draws(release, plan).values()
    weights = {names[weight]: [names[name] for name in columns] for weight, columns in release.replicate_sets.items()}
    draws = next((draws for draws in imputed if all(_is_number(release.data[draw]) for draw in draws)), ())
    variable = _example(release, plan, {draw for draws in imputed for draw in draws})
    missing = _codes_to_blank(release, [variable, *draws, *pooled])
    lines, draws = writer_for(path).import_lines(path), tuple(names[draw] for draw in draws)
    return PublicTable(PurePath(path.name), weights, names[variable], len(names), lines, draws, missing)


def _missing_codes(release: Release) -> dict[str, list[str]]:
    coded, names = release.read_back.missing_codes if release.read_back else {}, release.names_in_file
    return {names[name]: list(codes) for name, codes in coded.items()}


def _codes_to_blank(release: Release, used: list[str]) -> list[tuple[list[str], list[float]]]:
    """Group the numeric columns by their missing-value codes. Those `used` in the scripts come first."""
    coded, names = release.read_back.missing_codes if release.read_back else {}, release.names_in_file
    columns = [name for name in dict.fromkeys([*used, *coded]) if name in coded and _is_number(release.data[name])]
    groups: dict[tuple[float, ...], list[str]] = {}
    for name in columns[: max(MOST_CLEANED, len(used))]:
        numbers = pd.to_numeric(pd.Series(coded[name]), errors="coerce").dropna()
        groups.setdefault(tuple(numbers[np.isfinite(numbers)].tolist()), []).append(names[name])
    return [(own, list(codes)) for codes, own in groups.items()]


def _draws(release: Release, plan: Plan) -> dict[str, tuple[str, ...]]:
    """Return the imputed variables that a table holds."""
    found: dict[str, tuple[str, ...]] = {}
    for name, declared in plan.precision.imputations.items():
        with suppress(SdcauditError):  # Its columns were dropped, or are in another table.
            found |= find_draws(release.data.columns, {name: declared})
    return found


def _example(release: Release, plan: Plan, draws: set[str]) -> str:
    """Choose the numeric column whose mean makes most sense: no weight, id or draw, and many values."""
    ids = {name for table in (release, *release.linked.values()) for name in table.id}
    named = [*plan.release.renumber, plan.weighting.household, plan.risk and plan.risk.household]
    barred = {str(name).casefold() for name in (*release.replicate_sets, *ids, *release.changed, *named, *draws)}
    weighted = np.flatnonzero(as_numbers(release.data[release.weight]))
    sample = release.data.take(weighted[:: 1 + len(weighted) // 5_000]).reset_index(drop=True)
    weight, names = as_numbers(sample[release.weight]), release.names_in_file

    def merit(name: str) -> tuple[bool, ...]:
        """Return what speaks for a column, the weightiest first."""
        column = as_numbers(sample[name])
        known, own_weight = column[column == column], weight[column == column]
        values = np.unique(known)
        if len(values) < 2 or np.abs(values).max() > LARGEST_VALUE:
            return ()
        is_whole = bool((values == np.rint(values)).all())
        is_id = is_whole and len(values) > len(known) / 4 and np.ptp(values) < 2 * len(release.data)
        is_weight = np.ptp(own_weight) > 0 and np.corrcoef(known, own_weight)[0, 1] > 0.7
        return (
            not (is_id or is_weight or is_named_like(name, "weight", "id")),
            is_plain(names[name]),
            len(known) > len(sample) / 2,
            len(values) > 20,
            not is_whole,
            len(known) == len(sample),
        )

    columns = (name for name, column in release.data.items() if _is_number(column))
    usable = [str(name) for name in columns if str(name).casefold() not in barred][:200]
    return max(usable, key=merit, default=release.weight)


def _is_number(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
