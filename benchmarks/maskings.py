"""The real files on which maskings are measured, and the way from a masking to its figures."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from benchmarks.common import real_data
from sdcaudit.audit.examination import Examination
from sdcaudit.audit.stage import Run
from sdcaudit.design import Design
from sdcaudit.files.source import open_source
from sdcaudit.plan.plan import Plan

SEED = 1
# With no limit to break, the audit spends no time on remedies.
NO_LIMITS = {"max_exposure": 1, "max_outsider_exposure": 1, "max_side_channel": 1}


@dataclass
class Survey:
    """A file without its ids and further weights, its weight, stratum and PSU, and one domain column."""

    name: str
    data: pd.DataFrame
    design: tuple[str, str, str]
    domain: str

    def plan(self, *masking: dict[str, Any], **sections: Any) -> Plan:
        design = dict(zip(("weight", "stratum", "psu"), self.design, strict=True))
        shared = {"attack": {"baseline": False}, "policy": NO_LIMITS, "precision": {"domains": self.domain}}
        return Plan.from_dict({"format_version": 2, "design": design, "masking": masking} | shared | sections)

    def variables(self) -> tuple[pd.DataFrame, pd.DataFrame, Design]:
        """Return the columns that vary among the weighted records, the same with texts as numbers, and the design."""
        weight, stratum, psu = (self.data[name].to_numpy(dtype=float) for name in self.design)
        data = self.data.drop(columns=list(self.design))
        data = data.loc[:, data[weight > 0].nunique() > 1]
        numbers = data.apply(lambda column: column if column.dtype.kind in "biuf" else column.rank(method="dense"))
        design = Design.from_codes(weight=weight, stratum=stratum.astype(int), psu=psu.astype(int))
        return data, numbers.astype(float), design

    def examine(self, *masking: dict[str, Any], seed: int = SEED, **sections: Any) -> Examination:
        return Examination.of(Run(self.plan(*masking, **sections)), open_source(self.data), seed)


def surveys() -> list[Survey]:
    files = [
        ("nhanes2017_wide", ("WTMEC2YR", "SDMVSTRA", "SDMVPSU"), "RIDRETH3", ["SEQN", "WTINT2YR"]),
        ("nhis_large", ("svywt", "stratum", "psu"), "hisp", ["ID"]),
        ("nhis2024_adult", ("wtfa_a", "pstrat", "ppsu"), "age_group_std", []),
    ]
    return [Survey(name, real_data(name).drop(columns=ids), design, domain) for name, design, domain, ids in files]


def outsiders_exposure(look: Examination) -> float:
    """Return what the strongest intruder that is told no truth gets from the replicate weights."""
    found = [each for each in look.attack().findings if each.channel == "replicates" and not each.worst_case]
    return max(each.exposure or 0 for each in found)
