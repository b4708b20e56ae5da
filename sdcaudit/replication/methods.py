"""From a design to replicate weights, by the method that the user names."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from sdcaudit.arrays import IntArray, first_rows
from sdcaudit.columns import cell_codes
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import DataError, UsageError
from sdcaudit.replication.schemes import half_samples, jackknife
from sdcaudit.replication.schemes.bootstrap import bootstrap
from sdcaudit.replication.schemes.hadamard import hadamard
from sdcaudit.replication.schemes.scheme import MAX_REPLICATES, Scheme, Strata
from sdcaudit.replication.schemes.successive_differences import RowAssignment, successive_differences
from sdcaudit.settings import ColumnList, Settings

Method = Literal[
    "jk1", "delete-a-group", "jkn", "jk2", "brr", "fay", "bootstrap", "mean-bootstrap", "sdr", "random-groups", "boma"
]

_OWNERS = {"fay_rho": "fay", "draws": "mean-bootstrap", "row_assignment": "sdr", "sort": "sdr"}


class Replication(Settings):
    """How to make replicate weights."""

    naming_columns = ("sort",)

    method: Method | None = Field(None, description="The replication method. By default fay, which fits any design.")
    replicates: int | None = Field(
        None, ge=2, le=MAX_REPLICATES, description="How many replicates. By default it follows from method and design."
    )
    fay_rho: float = Field(0.5, ge=0, lt=1, description="For fay: the factor of the half that is weighted down.")
    draws: int = Field(20, ge=1, le=10_000, description="For mean-bootstrap: the draws averaged in each replicate.")
    row_assignment: RowAssignment = Field("ra1", description="For sdr: how units get their Hadamard rows.")
    sort: ColumnList = Field(
        (), description="For sdr: the columns that the frame was sorted by. By default the PSU codes, or the row order."
    )


def make_replicates(
    design: Design, settings: Replication, rng: np.random.Generator, data: pd.DataFrame | None = None
) -> Replicates:
    """Make replicate weights for a design. `data` is needed only for the sort columns of sdr.

    The notes of the result say so whenever a total's variance will not equal the Taylor variance.
    """
    method = settings.method or "fay"
    _check_options(settings, method)
    psus, strata = _line_up(design, _sort_key(design, settings, data) if method == "sdr" else None, rng)
    scheme = _scheme(method, strata, settings, design.n_records, rng)
    factors, count = scheme.factors, scheme.factors.shape[1]
    if settings.replicates not in (None, count):
        raise UsageError(
            f"{method} makes {count:,} replicates from this design, not {settings.replicates:,}.",
            "Leave the number out, or choose fay, delete-a-group, bootstrap or sdr, which make as many as you ask.",
        )
    rscales = np.ones(count) if scheme.rscales is None else scheme.rscales
    if method not in ("sdr", "bootstrap", "mean-bootstrap"):  # Neighbouring columns must not show what lay together.
        columns = rng.permutation(count)
        factors, rscales = factors.take(columns, axis=1), rscales[columns]
    row = np.full(design.n_psus, len(factors))
    row[psus] = scheme.row
    if len(psus) < design.n_psus:  # PSUs taken with certainty keep their weight in every replicate.
        factors = np.vstack([factors, np.ones(count)])
    if method == "brr" and not np.isclose(scheme.scale * count, 1):
        method = "fay"
    chosen = () if settings.method else ("No replication method was named, so Fay's method is used.",)
    return Replicates(
        weight=design.weight,
        base=design.weight,
        factors=factors,
        unit=row[design.psu],
        scale=scheme.scale,
        rscales=rscales,
        df=scheme.df,
        method=method,
        notes=chosen + scheme.notes,
    )


def _check_options(settings: Replication, method: str) -> None:
    for option, owner in _OWNERS.items():
        if method != owner and getattr(settings, option) != Replication.model_fields[option].default:
            raise UsageError(
                f"The setting {option} belongs to the replication method {owner}, not {method}.",
                f"Leave it out, or choose {owner}.",
            )


def _sort_key(design: Design, settings: Replication, data: pd.DataFrame | None) -> IntArray:
    if not settings.sort:
        return np.arange(design.n_psus)
    if data is None:
        raise UsageError("Sorting for sdr needs the data.", "Pass the DataFrame that holds the sort columns.")
    key = np.full(design.n_psus, design.n_records)
    np.minimum.at(key, design.psu, cell_codes(data, settings.sort))
    return key


def _line_up(design: Design, sort_key: IntArray | None, rng: np.random.Generator) -> tuple[IntArray, Strata]:
    """Return the PSUs that add variance, stratum by stratum, and their strata.

    Without a sort key, strata and PSUs come in random order, so that no method can pass on the order of their codes.
    """
    is_sampled = design.fraction < 1
    if (is_sampled & (design.psus_per_stratum == 1)).any():
        raise DataError(
            "The design has a stratum with only one PSU, so its variance cannot be estimated.",
            "Build the design with a lonely_psu rule: merge, certainty or split.",
        )
    if not is_sampled.any():
        raise DataError(
            "Every stratum was taken with certainty, so there is no sampling variance to estimate.",
            "Check the fpc and certainty columns and the lonely_psu rule.",
        )
    psus = np.flatnonzero(is_sampled[design.psu_stratum])
    psus = rng.permutation(psus) if sort_key is None else psus[np.argsort(sort_key[psus], kind="stable")]
    rank = rng.permutation(design.n_strata) if sort_key is None else np.arange(design.n_strata)
    psus = psus[np.argsort(rank[design.psu_stratum[psus]], kind="stable")]
    strata = first_rows(rank)
    strata = strata[is_sampled[strata]]
    return psus, Strata(design.psus_per_stratum[strata], design.fraction[strata])


def _scheme(method: str, strata: Strata, settings: Replication, n_records: int, rng: np.random.Generator) -> Scheme:
    count = settings.replicates
    # Left to choose, spend replicates on an exact variance only while the release stays a manageable file.
    affordable = int(np.clip(100_000_000 // n_records, 80, 1000))
    match method:
        case "jk1":
            return jackknife.jk1(strata)
        case "jkn":
            return jackknife.jkn(strata)
        case "delete-a-group":
            return jackknife.delete_a_group(strata, count or min(80, strata.n_psus))
        case "random-groups":
            return jackknife.random_groups(strata, count or min(30, strata.n_psus))
        case "jk2":
            return half_samples.jk2(strata, count, affordable=affordable)
        case "brr" | "fay":
            rho = settings.fay_rho if method == "fay" else 0.0
            return half_samples.fay(strata, count, rng, rho=rho, affordable=affordable)
        case "boma":
            return half_samples.multi_array(strata)
        case "sdr":
            return successive_differences(strata, hadamard(max(4, count or 80)), settings.row_assignment)
        case _:
            return bootstrap(strata, count or 500, rng, draws=settings.draws if method == "mean-bootstrap" else 1)
