"""From ratios to the points that are clustered, with as much noise taken out as the method's own shape allows.

Reweighting and added noise multiply the factors, so points are logarithms. Subtracting a row's mean removes noise
that was drawn once per record. Where the factors take two levels, or are nearly all 1, rounding removes the rest.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, group_means
from sdcaudit.attack.clustering.geometry import squared_lengths

# Zero and negative ratios have no logarithm, and are raised to this at least.
LOWEST_RATIO = 0.1
# With fewer replicates, a row's mean is mostly signal.
FEWEST_TO_CENTRE = 8

# The greatest relative distance inside a PSU. Successive differences put neighbours as close as 0.33.
WIDEST_RADIUS = 0.36
NEIGHBOUR_RADIUS = 0.2


@dataclass(frozen=True)
class RatioTransform:
    """A way to see ratios as points.

    `shape` is "two levels" for half-samples, "sparse" for jackknives, and "continuous" for the rest. In the first
    two, logarithms within `dead_zone` of `middle` count as 0. A sparse row may be known to have a `single_peak`, or
    `rises_only`. A continuous transform `is_bimodal` if two levels show, too blurred to round single records to.
    `size` is the squared length of an ordinary point, and `radius` the greatest relative distance inside a PSU.
    """

    shape: Literal["two levels", "sparse", "continuous"]
    floor: float
    centred: bool
    size: float = 0.0
    middle: float = 0.0
    dead_zone: float = 0.0
    single_peak: bool = False
    rises_only: bool = False
    is_bimodal: bool = False
    radius: float = WIDEST_RADIUS

    def relative(self, block: FloatArray) -> FloatArray:
        """Divide each row by its own level, and raise zero and negative ratios to the floor."""
        if not self.centred:
            return np.maximum(block, self.floor)
        level = row_levels(block)
        if self.shape == "sparse":  # The few large departures would drag the mean off the many small ones.
            level = np.clip(block, 0.7 * level, 1.3 * level).mean(axis=1, keepdims=True)
        result = block * (1 / level)
        return np.maximum(result, self.floor, out=result)

    def codes(self, block: FloatArray) -> np.ndarray:
        """Round each ratio to down (−1), neither (0) or up (1)."""
        if self.shape == "sparse":
            return np.sign(self.points(block))
        level = block.mean(axis=1, keepdims=True) if self.centred else np.float32(1)
        low, high = np.exp([self.middle - self.dead_zone, self.middle + self.dead_zone]).tolist()
        return (block > high * level).view(np.int8) - (block < low * level).view(np.int8)

    def points(self, block: FloatArray) -> FloatArray:
        """Return the point of each row. A sparse row keeps its peaks alone, where a fall counts as the like rise."""
        if self.shape == "two levels":
            return self.codes(block) * np.float32(np.sqrt(self.size / block.shape[1]))
        logs = self.relative(block)
        np.log(logs, out=logs)
        if self.shape == "sparse":
            heights = logs if self.rises_only else np.maximum(logs, np.log(2 - np.minimum(1, np.exp(logs))))
            peak = heights.max(axis=1, keepdims=True)
            logs *= heights >= np.maximum(self.dead_zone, peak if self.single_peak else 0.4 * peak)
        elif self.centred:
            logs -= logs.mean(axis=1, keepdims=True)
        return logs

    def rounding_error(self, step: FloatArray, n_replicates: int) -> FloatArray:
        """Return the squared distance by which rounding the weights may move a point."""
        if self.shape == "sparse":
            return np.zeros(len(step))
        return np.minimum(n_replicates * step**2 / 12 / (2 * self.floor**2), 0.5 * self.size)


def choose_transform(sample: FloatArray, *, has_dropped_peers: bool = False) -> RatioTransform:
    """Choose from a sample of rows. `has_dropped_peers` says that other records show a jackknife's zeros."""
    transform = RatioTransform(
        "continuous", LOWEST_RATIO, centred=sample.shape[1] >= FEWEST_TO_CENTRE or _repeats_once_scaled(sample)
    )
    if sample.shape[1] >= FEWEST_TO_CENTRE:  # A weight rounded or pushed to zero then counts as an ordinary low one.
        usual_low = float(np.quantile(transform.relative(sample).min(axis=1), 0.1))
        transform = replace(transform, floor=max(LOWEST_RATIO, 0.9 * usual_low))
    if transform.centred and (has_dropped_peers or _is_sparse(sample)):
        return _sparse_transform(sample, replace(transform, rises_only=has_dropped_peers))
    transform = replace(transform, size=float(np.quantile(squared_lengths(transform.points(sample)), 0.75)))
    if has_three_levels(sample):
        return replace(transform, radius=NEIGHBOUR_RADIUS)
    varied = sample[~flat_rows(sample, relative_variance(sample))]
    return _with_two_levels(varied, transform) if len(varied) and transform.size > 0 else transform


def _with_two_levels(sample: FloatArray, transform: RatioTransform) -> RatioTransform:
    """Note it if the ratios gather at a low level and a high one, as those of half-samples do."""
    logs = np.log(transform.relative(sample))
    low, high = np.quantile(logs, [0.2, 0.8])
    from_middle = np.abs((logs - low) / max(high - low, 1e-6) - 0.5)  # Both levels lie at ½.
    in_between, beyond = np.mean(from_middle < 0.15), np.mean(from_middle > 1)
    if in_between < 0.004 and beyond < 0.004 and (low + high) / 2 < 0.05:
        return replace(transform, shape="two levels", middle=(low + high) / 2, dead_zone=0.04 * (high - low))
    # Normal scatter would put a fifth of the ratios in between.
    return replace(transform, is_bimodal=bool(transform.centred and in_between < 0.08))


def has_three_levels(factors: FloatArray) -> bool:
    """Say whether the factors gather near 0.29, 1 and 1.71, as those of successive differences do."""
    low, valley, middle = (
        factors[(factors > a) & (factors <= b)] for a, b in ((0.1, 0.45), (0.45, 0.65), (0.65, 1.35))
    )
    is_shaped = (
        0.15 < low.size / factors.size < 0.35 and valley.size < low.size / 2 and middle.size > 0.3 * factors.size
    )
    return bool(is_shaped and 0.24 < np.median(low) < 0.35)


def _repeats_once_scaled(sample: FloatArray) -> bool:
    """Say whether rows repeat much more often once each is divided by its mean."""
    scaled = sample / row_levels(sample)
    n_raw, n_scaled = (len(np.unique(np.round(rows, 2), axis=0)) for rows in (sample, scaled))
    return n_scaled < 0.25 * n_raw


def _is_sparse(sample: FloatArray) -> bool:
    """Say whether each row departs from its own level in a few replicates only."""
    departures = np.abs(sample / np.maximum(np.median(sample, axis=1, keepdims=True), 1e-6) - 1)
    departures = np.sort(departures[departures.max(axis=1) > 0.2], axis=1)
    if not len(departures):
        return False
    peak, third, ordinary = departures[:, -1], departures[:, -3:][:, 0], np.quantile(departures, 0.75, axis=1)
    over_third, over_ordinary = (np.median(peak / np.maximum(other, 1e-3)) for other in (third, ordinary))
    # Normal scatter gives about 1.3 and 2, and a bootstrap's long tail about 1.3 and 4.
    return bool(over_ordinary > 6 or (over_ordinary > 2.8 and over_third > 1.8))


def _sparse_transform(sample: FloatArray, transform: RatioTransform) -> RatioTransform:
    """Set the height under which a departure is noise, at half a usual peak."""
    transform = replace(transform, shape="sparse", floor=LOWEST_RATIO)
    relative = transform.relative(sample)
    usual_peak = min(1.0, float(np.quantile(np.abs(relative - 1).max(axis=1), 0.75)))
    dead_zone = max(0.1, float(np.log1p(usual_peak)) / 2)
    # A second peak is real if it stands clear of the lower ones, which noise does not.
    heights = np.sort(np.abs(relative - 1), axis=1)
    second, lower = heights[:, -2], heights[:, -max(4, heights.shape[1] // 8) :][:, 0]
    has_second = (second > 0.4 * usual_peak) & (second > 2.5 * lower)
    return replace(
        transform, dead_zone=dead_zone, size=(2 * dead_zone) ** 2, single_peak=bool(has_second.mean() < 0.03)
    )


def row_levels(block: FloatArray) -> FloatArray:
    """Return each row's mean as a column, kept above 0 so that the rows can be divided by it."""
    return np.maximum(block.mean(axis=1, keepdims=True), 1e-6)


def has_row_noise(block: FloatArray, clusters: IntArray) -> bool:
    """Say whether the rows of a cluster differ in level, as they do under noise drawn once per record."""
    level = row_levels(block)
    return bool(np.quantile(np.abs(level / group_means(clusters, level)[clusters] - 1), 0.75) > 0.06)


def relative_variance(sample: FloatArray) -> float:
    """Return how much an ordinary row varies about its own mean."""
    return float(np.quantile(_row_variances(sample), 0.9))


def flat_rows(block: FloatArray, ordinary_variance: float) -> BoolArray:
    """Mark the rows that hardly vary: certainty units, and the constant row of a Hadamard matrix."""
    return _row_variances(block) <= 0.08 * ordinary_variance + 1e-6


def _row_variances(block: FloatArray) -> FloatArray:
    mean_square = np.maximum(block.mean(axis=1) ** 2, 1e-12)
    return np.maximum(squared_lengths(block) / block.shape[1] / mean_square - 1, 0)
