"""The privacy budget, in figures and in words.

A μ-Gaussian private release is (ε, δ)-private, and μ² adds over releases (Dong, Roth and Su 2022).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

DELTA = 1e-5
MOST_EPSILON = 100.0


def delta_of(epsilon: float, mu: float) -> float:
    """Return δ = Φ(−ε/μ + μ/2) − e^ε Φ(−ε/μ − μ/2)."""
    from scipy.special import log_ndtr

    return math.exp(log_ndtr(-epsilon / mu + mu / 2)) - math.exp(epsilon + log_ndtr(-epsilon / mu - mu / 2))


def mu_of(epsilon: float) -> float:
    """Return the largest μ that gives this ε at `DELTA`."""
    return _boundary(lambda mu: delta_of(epsilon, mu) > DELTA)[0]


def epsilon_of(mu: float) -> float:
    """Return the least ε that this μ gives at `DELTA`."""
    return _boundary(lambda epsilon: delta_of(epsilon, mu) <= DELTA)[1] if mu else 0.0


def best_guess(mu: float) -> float:
    """Return Φ(μ/2): how often the best intruder tells which of two equally likely PSUs a respondent is in."""
    return (1 + math.erf(mu / math.sqrt(8))) / 2


def _boundary(is_beyond: Callable[[float], bool]) -> tuple[float, float]:
    """Return two close numbers between which a test turns true, so that the caller can take the safe one."""
    low, high = 0.0, 1e6
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (low, middle) if is_beyond(middle) else (middle, high)
    return low, high


@dataclass(frozen=True)
class Guarantee:
    """The budget that protects each `unit`'s PSU, and how many figures it `measured`. All of it may be published.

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
