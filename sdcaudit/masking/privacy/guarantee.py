"""The guarantee of one release, in figures and in words. All of it may be published."""

import math
from dataclasses import dataclass

from sdcaudit.masking.privacy.budget import DELTA, best_guess


@dataclass(frozen=True)
class Guarantee:
    """The budget that protects each `unit`'s PSU, and how many figures it `measured`.

    `error` is the root mean square error that is expected in the standard errors of the variables' means.
    """

    epsilon: float
    mu: float
    unit: str
    measured: int
    error: float

    @property
    def details(self) -> dict[str, float | str]:
        return {
            "epsilon": self.epsilon,
            "delta": DELTA,
            "mu": self.mu,
            "privacy_unit": self.unit,
            "privacy_measured": self.measured,
            "privacy_error": round(self.error, 3),
        }

    @property
    def statement(self) -> list[str]:
        """Three paragraphs: what is guaranteed, what is not, and what it costs."""
        return [
            f"The replicate weights are differentially private for the sample area (PSU) of each {self.unit}, with "
            f"ε = {self.epsilon:g} and δ = {DELTA:.5f}. Suppose that someone knows everything but which of two areas "
            f"one {self.unit} lies in, and holds them equally likely. With these replicate weights, no method lets "
            f"them guess right more than {math.ceil(100 * best_guess(self.mu))} times in 100.",
            "The guarantee covers only what the replicate weights add. It does not cover the released columns or the "
            "full-sample weights, which can themselves point to an area, nor the numbers of strata and areas and their "
            "sampling fractions, nor any area that was taken with certainty or split up to estimate variances. It is "
            "weaker for a group, and it adds up over releases of the same respondents. It holds only while the "
            "random seed is secret and cannot be guessed.",
            f"The noise is expected to change the standard errors of means by roughly {self.error:.0%}, and those of "
            "other statistics by more, most of all in subgroups that live in few areas. The degrees of freedom allow "
            "for the noise in the means. This noise changes no estimate.",
        ]
