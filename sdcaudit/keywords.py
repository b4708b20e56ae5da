"""The keywords of the public calls, for editors and type checkers. Written by `python docs/make_reference.py`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

import pandas as pd


class InitKeywords(TypedDict, total=False):
    encoding: str | None
    delimiter: str | None
    decimal: Literal[".", ","] | str | None
    header_row: int | None
    sheet: str | int | None
    layout: str | PathLike[str] | None
    record_type: str | None
    replicate_file: str | PathLike[str] | None
    replicate_layout: str | PathLike[str] | None
    id: str | Sequence[str] | None


class DesignKeywords(TypedDict, total=False):
    stratum: str | None
    psu: str | None
    ssu: str | None
    fpc: str | None
    certainty: str | None
    lonely_psu: Literal["merge", "adjust", "certainty", "split"] | str | None


class AttackKeywords(InitKeywords, total=False):
    multiplicities: str | Sequence[str] | None
    design_file: str | PathLike[str] | None
    replication: Literal["jk1", "delete-a-group", "jkn", "jk2", "brr", "fay", "bootstrap", "mean-bootstrap", "sdr", "random-groups", "boma", "generalised-fay", "generalised-bootstrap", "fpbb"] | str | None
    fay_rho: float | None
    scale: float | None
    baseline: bool | None
    earlier_releases: str | Sequence[Any] | None
    clusters: Literal["areas", "households", "none"] | str | None
    public_strata: bool | None


class MaskKeywords(InitKeywords, total=False):
    ssu: str | None
    fpc: str | None
    certainty: str | None
    lonely_psu: Literal["merge", "adjust", "certainty", "split"] | str | None
    within: str | Sequence[str] | None
    domains: str | Sequence[str] | None
    groups: int | None
    min_df: float | None
    min_strata: int | None
    algorithm: Literal["lpt", "lpt-equal", "saoa"] | str | None
    polish: bool | None
    objective: Literal["mean", "weighted", "minimum"] | str | None
    domain_weights: str | Sequence[str] | Mapping[str, Any] | None
    kurtosis: float | None
    cut: Literal["clustered", "alternating", "random"] | str | None
    order_by: str | None
    variables: str | Sequence[str] | None
    rate: float | None
    spread: float | None
    categorical: str | Sequence[str] | None
    high_risk: str | Sequence[str] | None
    neighbours: int | None
    matching: Literal["distance", "fellegi-sunter"] | str | None
    threshold: float | None
    noise: float | None
    cells: str | Sequence[str] | None
    features: int | None
    epsilon: float | None
    replicates: int | None
    fay_rho: float | None
    draws: int | None
    row_assignment: Literal["ra1", "ra2"] | str | None
    sort: str | Sequence[str] | None
    respondent: str | None
    nonresponse: str | Sequence[str] | None
    propensity: str | Sequence[str] | None
    propensity_method: Literal["logistic", "mixed", "collapsed", "tree", "raking"] | str | None
    household: str | None
    poststratify: str | Sequence[str] | None
    rake: str | Sequence[str] | None
    greg: str | Sequence[str] | None
    bounds: str | Sequence[Any] | None
    totals: str | Sequence[str] | Mapping[str, Any] | PathLike[str] | pd.DataFrame | None
    phase2: str | None
    phase2_strata: str | Sequence[str] | None
    phase2_greg: str | Sequence[str] | None
    format: Literal["parquet", "dta", "sav", "xpt", "csv"] | str | None
    drop: str | Sequence[str] | None
    renumber: str | Sequence[str] | None
    publish: str | Sequence[str] | None
    extra_weights: str | Sequence[str] | None
    weight_noise: float | None
    follows: str | Sequence[Any] | None
    clusters: Literal["areas", "households", "none"] | str | None
    public_strata: bool | None
    statistics: str | Sequence[str] | None
    tables: str | Sequence[str] | None
    tests: str | Sequence[str] | None
    models: str | Sequence[str] | None
    imputations: str | Sequence[str] | Mapping[str, Any] | None
    coverage: int | None


class PrecisionKeywords(InitKeywords, total=False):
    ssu: str | None
    fpc: str | None
    certainty: str | None
    lonely_psu: Literal["merge", "adjust", "certainty", "split"] | str | None
    replication: Literal["jk1", "delete-a-group", "jkn", "jk2", "brr", "fay", "bootstrap", "mean-bootstrap", "sdr", "random-groups", "boma", "generalised-fay", "generalised-bootstrap", "fpbb"] | str | None
    fay_rho: float | None
    scale: float | None
    rscales: str | Sequence[Any] | None
    center: Literal["full", "mean"] | str | None
    df: int | None
    multiplicities: str | Sequence[str] | None
    masked_stratum: str | None
    masked_psu: str | None
    design_file: str | PathLike[str] | None
    variables: str | Sequence[str] | None
    statistics: str | Sequence[str] | None
    domains: str | Sequence[str] | None
    tables: str | Sequence[str] | None
    tests: str | Sequence[str] | None
    models: str | Sequence[str] | None
    imputations: str | Sequence[str] | Mapping[str, Any] | None
    poststratify: str | Sequence[str] | None
    rake: str | Sequence[str] | None
    greg: str | Sequence[str] | None


class RiskKeywords(InitKeywords, total=False):
    truth: str | Sequence[str] | None
    replicates: str | Sequence[str] | None
    multiplicities: str | Sequence[str] | None
    design_file: str | PathLike[str] | None
    clusters: Literal["areas", "households", "none"] | str | None
    public_strata: bool | None
    missing: Literal["any", "category"] | str | None
    missing_codes: str | Sequence[str] | None
    population_size: float | None
    household: str | None
    sensitive: str | Sequence[str] | None
    recursive_c: float | None
    psu_probability: str | None
    psu_population: float | str | None
    min_population: float | None
    region: str | None
    very_identifying: str | Sequence[str] | None
    continuous: str | Sequence[str] | None
    withheld: str | Sequence[str] | None


class ProtectKeywords(InitKeywords, total=False):
    stratum: str | None
    psu: str | None
    missing: Literal["any", "category"] | str | None
    missing_codes: str | Sequence[str] | None
    population_size: float | None
    household: str | None
    sensitive: str | Sequence[str] | None
    recursive_c: float | None
    min_population: float | None
    region: str | None
    very_identifying: str | Sequence[str] | None
    continuous: str | Sequence[str] | None
    recode: str | Sequence[str] | Mapping[str, Any] | None
    top_code: str | Sequence[str] | Mapping[str, Any] | None
    bottom_code: str | Sequence[str] | Mapping[str, Any] | None
    round: str | Sequence[str] | Mapping[str, Any] | None
    microaggregate: str | Sequence[str] | None
    group_size: int | None
    pram: str | Sequence[str] | None
    pram_method: Literal["invariant", "plain"] | str | None
    pram_stay: float | None
    swap: str | Sequence[str] | None
    swap_rate: float | None
    swap_alike: str | Sequence[str] | None
    rank_swap: str | Sequence[str] | None
    rank_window: float | None
    add_noise: str | Sequence[str] | None
    noise_share: float | None
    perturb_within: str | Sequence[str] | None
    k: int | None
    max_risk: float | None
    importance: str | Sequence[str] | None
    keep: str | Sequence[str] | None
    strict: bool | None
    impute: Literal["suppressed", "missing", "all"] | str | None
    impute_draws: int | None
    impute_using: str | Sequence[str] | None
    impossible: str | Sequence[str] | None
    format: Literal["parquet", "dta", "sav", "xpt", "csv"] | str | None
    drop: str | Sequence[str] | None
    renumber: str | Sequence[str] | None
    publish: str | Sequence[str] | None
