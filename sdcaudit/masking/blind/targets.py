"""What blind replicates are to reproduce. Their construction sees the design through this alone."""

from dataclasses import dataclass

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.choosing import Choice, choose_features, draw_probes
from sdcaudit.masking.blind.covariance import design_covariance
from sdcaudit.masking.blind.features import Feature, Units
from sdcaudit.masking.job import Job


@dataclass(frozen=True, eq=False)
class Targets:
    """The `covariance` of the totals of the `features`, and the degrees of freedom of the design.

    The features are those of the `choice`, followed by random subgroup means that set the size of the noise.
    `psu_size` is the mean number of units in a PSU.
    """

    choice: Choice
    features: list[Feature]
    covariance: FloatArray
    df: int
    psu_size: float = 1.0


def design_targets(job: Job, units: Units) -> Targets:
    """Choose the figures to steer, and compute their covariance under the true design."""
    if not (df := nominal_df(job.design)):
        raise DataError(
            "Every stratum was taken with certainty or has one PSU, so there is no sampling variance to estimate.",
            "Check the fpc and certainty columns and the lonely_psu rule.",
        )
    choice = choose_features(job, units.n_weighted)
    features = choice.features + draw_probes(job, choice)
    return Targets(choice, features, design_covariance(job, features), df, units.n_weighted / job.design.n_psus)
