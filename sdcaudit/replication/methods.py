"""From a design to replicate weights, by the method that the user names."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows
from sdcaudit.columns import cell_codes
from sdcaudit.design import MAX_REPLICATES, Design, Replicates
from sdcaudit.errors import DataError, UsageError
from sdcaudit.replication.schemes import half_samples, jackknife
from sdcaudit.replication.schemes.bootstrap import bootstrap
from sdcaudit.replication.schemes.generalised import generalised_bootstrap, generalised_fay
from sdcaudit.replication.schemes.hadamard import hadamard
from sdcaudit.replication.schemes.populations import populate
from sdcaudit.replication.schemes.scheme import Scheme, Strata
from sdcaudit.replication.schemes.successive_differences import RowAssignment, successive_differences
from sdcaudit.settings import ColumnList, Settings

Method = Literal[
    "jk1", "delete-a-group", "jkn", "jk2", "brr", "fay", "bootstrap", "mean-bootstrap", "sdr", "random-groups", "boma",
    "generalised-fay", "generalised-bootstrap", "fpbb",
]  # fmt: skip

_METHODS_OF_OPTION = {
    "fay_rho": ("fay",),
    "draws": ("mean-bootstrap", "fpbb"),
    "row_assignment": ("sdr",),
    "sort": ("sdr",),
}


class Replication(Settings):
    """How to make replicate weights."""

    naming_columns = ("sort",)

    method: Method | None = Field(None, description="The replication method. By default fay, which fits any design.")
    replicates: int | None = Field(
        None, ge=2, le=MAX_REPLICATES, description="How many replicates. By default it follows from method and design."
    )
    fay_rho: float = Field(0.5, ge=0, lt=1, description="For fay: the factor of the half that is weighted down.")
    draws: int = Field(
        20, ge=1, le=10_000, description="For mean-bootstrap and fpbb: the draws pooled in each replicate."
    )
    row_assignment: RowAssignment = Field("ra1", description="For sdr: how units get their Hadamard rows.")
    sort: ColumnList = Field(
        (), description="For sdr: the columns that the frame was sorted by. By default the PSU codes, or the row order."
    )


def make_replicates(
    design: Design,
    settings: Replication,
    rng: np.random.Generator,
    data: pd.DataFrame | None = None,
    *,
    second_phase: BoolArray | None = None,
) -> Replicates:
    """Make replicate weights for a design. `data` is needed only for the sort columns of sdr.

    `second_phase` marks the records of a subsample, whose part of the variance Fay's method then makes exact.
    The notes of the result say so whenever a total's variance will not equal the Taylor variance.
    """
    method = settings.method or "fay"
    _check_options(settings, method)
    psus, strata = _order_psus(design, _sort_key(design, settings, data) if method == "sdr" else None, rng)
    is_drawn = None if second_phase is None else np.isin(psus, design.psu[second_phase])
    scheme = _scheme(method, strata, settings, design.n_records, is_drawn, rng)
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
    is_real, scale, df = psus < design.n_psus, scheme.scale, scheme.df
    row = np.full(design.n_psus, len(factors))
    row[psus[is_real]] = scheme.row[is_real]
    if is_real.sum() < design.n_psus:  # PSUs taken with certainty keep their weight in every replicate.
        factors = np.vstack([factors, np.ones(count)])
    if n_partners := int((~is_real).sum()):
        factors, scale = _spread_partners(factors, scheme.row[~is_real], design.n_psus, scale)
        df = min(df, strata.df - n_partners or max(1, n_partners - 1))
    if method == "brr" and not np.isclose(scale * count, 1):
        method = "fay"
    chosen = () if settings.method else ("No replication method was named, so Fay's method is used.",)
    replicates = Replicates(
        weight=design.weight,
        base=design.weight,
        factors=factors,
        unit=row[design.psu],
        scale=scale,
        rscales=rscales,
        df=df,
        method=method,
        notes=chosen + scheme.notes,
    )
    return populate(replicates, settings.draws, rng) if method == "fpbb" else replicates


def _check_options(settings: Replication, method: str) -> None:
    for option, owners in _METHODS_OF_OPTION.items():
        if method not in owners and getattr(settings, option) != Replication.model_fields[option].default:
            owner = " or ".join(owners)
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


def _order_psus(design: Design, sort_key: IntArray | None, rng: np.random.Generator) -> tuple[IntArray, Strata]:
    """Return the PSUs that add variance, stratum by stratum, and their strata.

    Without a sort key, strata and PSUs come in random order, so that no method can pass on the order of their codes.
    A stratum's only PSU gets a partner, numbered after the real PSUs, which stands for the mean of them all.
    """
    design.check_has_variance()
    is_sampled, is_lonely = design.fraction < 1, design.is_lonely
    if not is_sampled.any():
        raise DataError(
            "Every stratum was taken with certainty, so there is no sampling variance to estimate.",
            "Check the fpc and certainty columns and the lonely_psu rule.",
        )
    stratum = np.append(design.psu_stratum, np.flatnonzero(is_lonely))
    psus = np.flatnonzero(is_sampled[stratum])
    if sort_key is None:
        psus = rng.permutation(psus)
    else:
        psus = psus[np.argsort(np.pad(sort_key, (0, int(is_lonely.sum())))[psus], kind="stable")]
    rank = rng.permutation(design.n_strata) if sort_key is None else np.arange(design.n_strata)
    psus = psus[np.argsort(rank[stratum[psus]], kind="stable")]
    strata = first_rows(rank)
    strata = strata[is_sampled[strata]]
    return psus, Strata((design.psus_per_stratum + is_lonely)[strata], design.fraction[strata])


def _spread_partners(factors: FloatArray, rows: IntArray, n_psus: int, scale: float) -> tuple[FloatArray, float]:
    """Share the deviations of one-PSU strata's stand-in partners among all PSUs, whose mean they stand for.

    Return the factors and the scale. If a factor would be negative, all move towards 1, and the scale makes up for it.
    """
    deviations = factors - 1 + (factors[rows] - 1).sum(axis=0) / n_psus
    reach = 1 / max(1.0, -float(deviations.min()))
    return np.maximum(0, 1 + reach * deviations), scale / reach**2


def _scheme(
    method: str,
    strata: Strata,
    settings: Replication,
    n_records: int,
    is_drawn: BoolArray | None,
    rng: np.random.Generator,
) -> Scheme:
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
            return half_samples.fay(strata, count, rng, rho=rho, affordable=affordable, is_drawn=is_drawn)
        case "boma":
            return half_samples.multi_array(strata)
        case "sdr":
            return successive_differences(strata, hadamard(max(4, count or 80)), settings.row_assignment)
        case "generalised-fay":
            return generalised_fay(strata, count, rng, affordable=affordable)
        case "generalised-bootstrap":
            return generalised_bootstrap(strata, count or min(500, affordable), rng)
        case "fpbb":
            return bootstrap(strata, count or 100, rng)
        case _:
            return bootstrap(strata, count or 500, rng, draws=settings.draws if method == "mean-bootstrap" else 1)
