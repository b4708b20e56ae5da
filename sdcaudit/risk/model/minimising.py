"""Limited-memory BFGS without bounds.

SciPy's L-BFGS-B spends long on bounds, which are not needed here. With its import, it adds 0.6 s to the audit of a
file of 9,000 records whose keys include an age in months.
"""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from sdcaudit.arrays import FloatArray

_MOST_STEPS, _REMEMBERED_STEPS, _MOST_HALVINGS = 60, 5, 40


def minimise(objective: Callable[[FloatArray], tuple[float, FloatArray]], size: int, least_gain: float) -> FloatArray:
    """Minimise a convex function whose curvature is about 1, from 0. `objective` gives its value and its gradient.

    The search ends when a step lowers the value by less than the share `least_gain`.
    """
    point, history = np.zeros(size), deque[tuple[FloatArray, FloatArray]](maxlen=_REMEMBERED_STEPS)
    value, gradient = objective(point)
    for _ in range(_MOST_STEPS):
        if np.abs(gradient).max() < 1e-5:
            break
        step = -_over_curvature(gradient, history)
        for _ in range(_MOST_HALVINGS):
            new_value, new_gradient = objective(point + step)
            if new_value <= value + 0.1 * (gradient @ step):
                break
            step /= 2
        else:
            break
        if step @ (new_gradient - gradient) > 0:
            history.append((step, new_gradient - gradient))
        point, gain, value, gradient = point + step, value - new_value, new_value, new_gradient
        if gain <= least_gain * max(abs(value), 1):
            break
    return point


def _over_curvature(gradient: FloatArray, history: Sequence[tuple[FloatArray, FloatArray]]) -> FloatArray:
    """Multiply by the inverse Hessian, as the last steps and their changes of the gradient estimate it."""
    if not history:
        return gradient
    result, shares = gradient.copy(), []
    for step, change in reversed(history):
        shares.append(step @ result / (step @ change))
        result -= shares[-1] * change
    step, change = history[-1]
    result *= step @ change / (change @ change)
    for step, change in history:
        result += (shares.pop() - change @ result / (step @ change)) * step
    return result
