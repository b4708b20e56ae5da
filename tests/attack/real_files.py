"""The real files that the intruders are tried on, shared by the tests and the validation script."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.attack.ratios import Ratios, ratios_of, read_ratios
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import run_attack
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.design import Design
from sdcaudit.files.source import open_source
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.weighting.reweight import Weighting, reweight


@dataclass(frozen=True)
class RealFile:
    """A file with its design, and either the `prefix` of its own replicates or how to make and `rake` new ones."""

    file: str
    weight: str
    method: str
    stratum: str | None = None
    psu: str | None = None
    prefix: str = ""
    replicates: int | None = None
    rake: str = ""

    def __str__(self) -> str:
        return f"{self.file}, {self.prefix + '*' if self.prefix else self.method}"


SUPPLIED = (
    RealFile("nhanes1999_demo", "WTINT2YR", "jk1", psu="SDJ1REPN", prefix="WTIREP"),
    RealFile("nhanes1999_demo", "WTMEC2YR", "jk1", psu="SDJ1REPN", prefix="WTMREP"),
    RealFile("nhanes2_brr", "finalwgt", "brr", "strata", "psu", prefix="brr_"),
    RealFile("nhanes2_fay", "finalwgt", "fay", "strata", "psu", prefix="fay_"),
    RealFile("nhanes2_jk", "finalwgt", "jkn", "strata", "psu", prefix="jkw_"),
    RealFile("recs2015", "NWEIGHT", "fay", prefix="BRRWT"),
)
REMADE = (
    RealFile("nhis_large", "svywt", "jkn", "stratum", "psu", rake="sex*age.grp,hisp,race"),
    RealFile("nhis_large", "svywt", "jk2", "stratum", "psu", rake="sex*age.grp,hisp,race"),
    RealFile("nhis2024_adult", "wtfa_a", "bootstrap", "pstrat", "ppsu", replicates=1000),
)


def attack_supplied(data: pd.DataFrame, case: RealFile, rng: np.random.Generator, *, baseline: bool) -> AttackResult:
    """Attack the replicate weights that the agency released."""
    names = [name for name in data if name.startswith(case.prefix)]
    return _attack(read_ratios(open_source(data), case.weight, names), data.drop(columns=names), case, rng, baseline)


def attack_remade(data: pd.DataFrame, case: RealFile, rng: np.random.Generator) -> AttackResult:
    """Make replicate weights for the file's design, and attack those."""
    replicates = make_replicates(_design(data, case), Replication(method=case.method, replicates=case.replicates), rng)
    return _attack(ratios_of(reweight(replicates, data, Weighting(rake=case.rake))), data, case, rng, False)


def _design(data: pd.DataFrame, case: RealFile) -> Design:
    return build_design(data, DesignSettings(weight=case.weight, stratum=case.stratum, psu=case.psu))[0]


def _attack(
    ratios: Ratios, data: pd.DataFrame, case: RealFile, rng: np.random.Generator, baseline: bool
) -> AttackResult:
    released = data.drop(columns=[name for name in (case.weight, case.stratum, case.psu) if name])
    truth = _design(data, case) if case.psu else None
    return run_attack(ratios, released, AttackSettings(baseline=baseline), rng, truth=truth)
