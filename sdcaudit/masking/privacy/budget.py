"""Between ε and μ. A μ-Gaussian private release is (ε, δ)-private, and μ² adds over releases (Dong et al. 2022)."""

import math
from collections.abc import Callable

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
