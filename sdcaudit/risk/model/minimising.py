"""Limited-memory BFGS without bounds (Nocedal and Wright, Numerical Optimization, algorithms 7.4 and 7.5).

SciPy's L-BFGS-B takes as many steps, but spends long on bounds, which are not needed here. With its import, it adds
half again to the fit of a file of 9,000 records whose keys include an age in months.
"""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from sdcaudit.arrays import FloatArray

_MOST_STEPS, _REMEMBERED_STEPS, _MOST_HALVINGS = 60, 5, 40
# The search ends when a step lowers the value by less than the first of these, or by less than the second as a share.
_LEAST_GAIN, _LEAST_RELATIVE_GAIN = 0.01, 1e-6


def minimise(objective: Callable[[FloatArray], tuple[float, FloatArray]], size: int) -> FloatArray:
    """Minimise a negative log posterior whose curvature is about 1, from 0. `objective` gives value and gradient."""
    point: FloatArray = np.zeros(size, dtype=np.float32)
    history = deque[tuple[FloatArray, FloatArray, float]](maxlen=_REMEMBERED_STEPS)
    value, gradient = objective(point)
    for _ in range(_MOST_STEPS):
        if np.abs(gradient).max() < 1e-5:
            break
        step = _inverse_hessian_times(-gradient, history)
        for _ in range(_MOST_HALVINGS):
            new_value, new_gradient = objective(point + step)
            if new_value <= value + 0.1 * float(gradient @ step):
                break
            step /= 2
        else:
            break
        change = new_gradient - gradient
        if (curvature := float(step @ change)) > 0:
            history.append((step, change, curvature))
        point, gain, value, gradient = point + step, value - new_value, new_value, new_gradient
        if gain <= max(_LEAST_GAIN, _LEAST_RELATIVE_GAIN * abs(value)):
            break
    return point


def _inverse_hessian_times(vector: FloatArray, history: Sequence[tuple[FloatArray, FloatArray, float]]) -> FloatArray:
    """Apply the two-loop recursion in place. `history` has steps, changes of the gradient and their products."""
    shares = []
    for step, change, curvature in reversed(history):
        shares.append(step @ vector / curvature)
        vector -= shares[-1] * change
    if history:
        _, change, curvature = history[-1]
        vector *= curvature / (change @ change)
    for step, change, curvature in history:
        vector += (shares.pop() - change @ vector / curvature) * step
    return vector
