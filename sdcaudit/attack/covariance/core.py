"""Finding the core of blind replicates from the public file, and the equations that it gives.

The replicates span directions that carry the design, and others that carry noise. The total of a core feature moves
in the first alone. That marks the core, whether it holds plain features or their leading principal components.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows
from sdcaudit.attack.context import WeightedTable
from sdcaudit.attack.covariance.bases import WEAKEST, orthonormal, orthonormalising, outlier_directions, whitening
from sdcaudit.attack.covariance.features import TableFeatures, is_common
from sdcaudit.attack.ratios import Ratios

# A feature's noise share is 0 in the core, and about 1 outside it.
INSIDE, MOSTLY_INSIDE = 0.02, 0.4
# The least rise in the standard deviation that the features leave unexplained, after the design's directions.
CLEAR_GAP = 0.07
# Blind replicates give their noise this many directions, if there are as many.
NOISE_WIDTH = 64
FEWEST_NOISE_DIRECTIONS = 4
VOTES = 8
# Below this many equations for each unit, it is not worth finding out which variables were steered.
LEAST_LOAD = 0.5
# A mean counts as steered if it has this F statistic in the regression of the design's directions on all means.
LEAST_F = 2.5
# With no more means than this, the core may have room for gaps and codes too.
FEW_MEANS = 250


@dataclass(frozen=True, eq=False)
class Equations:
    """Z'S·O = Δ. The rows of `basis` are Z', the weighted core features of the units made orthonormal.

    `changes` is Δ: how the replicates move those totals, in the directions that carry the design.
    """

    basis: FloatArray
    changes: FloatArray


def features_of(ratios: Ratios, unit: IntArray, tables: Sequence[WeightedTable]) -> list[TableFeatures]:
    """Return the features of each table that has rows with weight."""
    features = (TableFeatures(table, ratios.by_record(unit, table.record), int(unit.max()) + 1) for table in tables)
    return [each for each in features if len(each.rows)]


def find_equations(ratios: Ratios, unit: IntArray, tables: Sequence[WeightedTable], df: int | None) -> Equations | None:
    """Return the equations of the core, or None if the weights have none. `unit` is that of each row of the ratios."""
    features = features_of(ratios, unit, tables)
    deviations = ratios.values[first_rows(unit)] - np.float32(1)
    # Its maker may or may not have read missing-value codes as missing.
    has_codes = any(name in each.table.with_missing_codes for each in features for name in each.names)
    searches = (CoreSearch(features, deviations, df, as_stored=way) for way in (False, True)[: 1 + has_codes])
    found = max(filter(None, (each.equations() for each in searches)), key=lambda each: len(each.basis), default=None)
    if found is None:
        return None
    # Without the published scale, take the one under which the core has no design effect.
    scale = ratios.scale or len(found.changes) / float(np.sum(found.changes**2))
    return Equations(found.basis, found.changes * np.sqrt(scale))


class CoreSearch:
    """Tests features against the `deviations` of the units' ratios from 1.

    A matrix of features has a row for each, which holds its weighted total in each unit. Divided by `root_mass`, the
    root of the units' shares of the weight, such rows have the inner product of weighted regression.

    `means` holds each table's constant and then the scores of all means, with `gram` their inner products. Those that
    are not rare (`is_pooled`) may have entered principal components. `white` holds the deviations, made orthonormal.
    A matrix `noise` has a column for each direction of those that carries noise alone.
    """

    def __init__(self, tables: list[TableFeatures], deviations: FloatArray, df: int | None, *, as_stored: bool) -> None:
        self.tables, self.deviations, self.df = tables, deviations, df
        constants = np.vstack([table.totals(np.ones((1, len(table.rows)))) for table in tables])
        mass = (constants / constants.sum(axis=1, keepdims=True)).mean(axis=0)
        self.root_mass = np.sqrt(np.maximum(mass, np.float32(1e-12)))
        self.white = (orthonormal(deviations.T * self.root_mass, 1e-6) / self.root_mass).T
        totals, common = [constants], [np.zeros(len(tables), dtype=bool)]
        for table in tables:
            for scores in (table.means(name, as_stored=as_stored) for name in table.names):
                totals.append(table.totals(scores))
                common.append(is_common(scores))
        self.means, self.is_pooled = np.vstack(totals), np.concatenate(common)
        self.means /= np.maximum(np.linalg.norm(self.means / self.root_mass, axis=1, keepdims=True), 1e-30)
        weighted = self.means / self.root_mass
        self.gram = (weighted @ weighted.T).astype(np.float64)

    def equations(self) -> Equations | None:
        """Find the noise's directions from the likeliest features, and then test all features against them."""
        is_constant = np.arange(len(self.means)) < len(self.tables)
        components = self._components(is_constant)
        if not len(components) or self.white.shape[1] < 2:
            return None
        rank, noise = self._split_directions(*self._likely_features(np.vstack([self.means[is_constant], components])))
        if not noise.shape[1]:  # No direction is left to the noise alone, so nothing marks the core.
            return self._equations_of(self._without_outliers(self.means), rank) if len(self.means) > 2 * rank else None
        if rank < 2:
            return None
        is_member = (self._noise_share(self.means, noise) < INSIDE) | is_constant
        if (is_member != is_constant).any():
            components = self._components(is_member)
        cores = [self._core(is_member, components, noise)]
        is_steered = self._is_steered(noise)
        if (self.is_pooled & ~is_member & ~is_steered).any() and len(self.means) * rank > LEAST_LOAD * len(self.white):
            cores.append(self._core(is_member, self._components(is_member, is_steered), noise))
        return self._equations_of(max(cores, key=lambda core: self._merit(core, noise)), rank)

    def _likely_features(self, components: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the components and, if there is room, gaps and codes, with the matrix that makes them orthonormal."""
        if len(self.means) > FEW_MEANS:
            return components, np.eye(len(components), dtype=np.float32)
        totals = (table.totals(each) for table in self.tables for each in table.others())
        features = np.vstack([components, *islice(chain.from_iterable(totals), 2 * FEW_MEANS - len(components))])
        return features, orthonormalising(features / self.root_mass)

    def _core(self, is_member: BoolArray, components: FloatArray, noise: FloatArray) -> FloatArray:
        """Return the means that are members, the leading components of the others, and what further scores pass."""
        members = self.means[is_member]
        leading = components[: self._count_leading(members, components, noise)]
        has_room = len(leading) >= 0.9 * len(components) or len(members) > len(self.tables)
        if not has_room:
            return self._without_outliers(np.vstack([members, leading]))
        totals = (table.totals(each) for table in self.tables for each in self._other_scores(table, noise))
        others = np.vstack([members[:0], *(each[self._noise_share(each, noise) < MOSTLY_INSIDE] for each in totals)])
        is_sure = self._noise_share(others, noise) < INSIDE
        cores = [np.vstack([members, leading, some]) for some in (others[is_sure], others)[: 1 + (not is_sure.all())]]
        return max(map(self._without_outliers, cores), key=lambda core: self._merit(core, noise))

    def _is_steered(self, noise: FloatArray) -> BoolArray:
        """Mark the means that help to explain the design's directions. A variable that was not steered does not."""
        signal = np.linalg.qr(noise, mode="complete")[0][:, noise.shape[1] :]
        inverse = np.linalg.inv(self.gram + WEAKEST * np.eye(len(self.gram)))
        products = self.means @ self.white @ signal
        slopes = inverse @ products
        error = max(signal.shape[1] - np.vdot(slopes, products), 1e-9) / max(len(self.white) - len(self.means), 1)
        return (slopes**2).sum(axis=1) > LEAST_F * error * np.diag(inverse)

    def _count_leading(self, members: FloatArray, components: FloatArray, noise: FloatArray) -> int:
        """Return how many of the principal components the core has, by trying ever closer numbers."""
        start = orthonormal(members / self.root_mass)
        points = np.vstack([start, components / self.root_mass])
        changes = (self._changes(points * self.root_mass) @ noise / np.sqrt(noise.shape[1])).astype(np.float32)

        @cache
        def merit(count: int) -> float:
            size = len(start) + count
            dropped = outlier_directions(points[:size])
            left = np.sum(changes[:size] ** 2) - np.sum((dropped @ changes[:size]) ** 2)
            return float(size - len(dropped) - 2 * left)

        best, step = len(components), len(components)
        while step > 1:
            step = -(-step // 6)
            best = max(np.clip(best + step * np.arange(-6, 7), 0, len(components)).tolist(), key=merit)
        return best

    def _without_outliers(self, core: FloatArray) -> FloatArray:
        """Return a basis of the core without its control totals, which have no variance, and without its outliers."""
        is_control = (self._changes(core) ** 2).mean(axis=1) < 1e-3
        controls, points = orthonormal(core[is_control] / self.root_mass), core[~is_control] / self.root_mass
        points = orthonormal(points - points @ controls.T @ controls)
        if len(dropped := outlier_directions(points)):
            points = np.linalg.qr(dropped.T, mode="complete")[0][:, len(dropped) :].T @ points
        return points * self.root_mass

    def _merit(self, core: FloatArray, noise: FloatArray) -> float:
        """Count the features that have no noise, less those that have."""
        return float(np.sum(1 - 2 * self._noise_share(core, noise)))

    def _components(self, is_known: BoolArray, is_used: BoolArray | bool = True) -> FloatArray:
        """Return the principal components of what the standardised means add to the known ones, strongest first."""
        known, rest = np.flatnonzero(is_known), np.flatnonzero(self.is_pooled & is_used & ~is_known)
        slopes = np.linalg.pinv(self.gram[np.ix_(known, known)], 1e-6, hermitian=True) @ self.gram[np.ix_(known, rest)]
        axes = whitening(self.gram[np.ix_(rest, rest)] - self.gram[np.ix_(rest, known)] @ slopes, WEAKEST)[:, ::-1]
        mixing = np.zeros((axes.shape[1], len(self.means)), dtype=np.float32)
        mixing[:, rest], mixing[:, known] = axes.T, -(slopes @ axes).T
        return mixing @ self.means

    def _split_directions(self, features: FloatArray, mixing: FloatArray) -> tuple[int, FloatArray]:
        """Return how many directions carry the design, and directions that carry noise alone.

        With enough replicates the features explain the first nearly in full, and the others not at all. With fewer,
        the noise spills into the first, and the features that avoid a direction vote for it as one of noise.
        """
        explained, count = (mixing @ (features @ self.white)).astype(np.float64), self.white.shape[1]
        shares, axes = np.linalg.eigh(explained.T @ explained)
        gaps = np.diff(np.sqrt(np.maximum(1 - shares[::-1], 0)))
        rank = int(gaps.argmax()) + 1 if gaps.max() > CLEAR_GAP else 0
        if self.df is not None and self.df < count and gaps[self.df - 1] > CLEAR_GAP:
            rank = self.df
        is_spilt = self.df is not None and self.df < len(mixing) and count < self.df + NOISE_WIDTH
        if not is_spilt or self.df is None or (self.df >= count and count - rank > NOISE_WIDTH):
            return rank, axes[:, : count - rank]
        changes = self._changes(np.vstack([mixing @ features, self.means]))
        noise = axes[:, : count - self.df if count - self.df >= FEWEST_NOISE_DIRECTIONS else 0]
        for _ in range(VOTES if noise.shape[1] else 0):
            votes = changes / np.sqrt(((changes @ noise) ** 2).mean(axis=1, keepdims=True) + 1e-5)
            noise = np.linalg.eigh(votes.T @ votes)[1][:, : noise.shape[1]]
        return min(self.df, count), noise

    def _other_scores(self, table: TableFeatures, noise: FloatArray) -> Iterator[FloatArray]:
        """Yield the scores beside the means: gaps and codes, and means inside any domain where a first few pass."""
        yield from table.others()
        probes = np.vstack([np.empty((0, len(table.rows))), *(table.means(name)[:1] for name in table.names[:4])])
        for domains in filter(len, map(table.domains, table.names)):
            inside = table.totals(table.inside(probes, domains[domains.sum(axis=1).argmax()]))
            if np.sum(self._noise_share(inside, noise) < INSIDE) >= 2:
                for scores in map(table.means, table.names):
                    yield from (table.inside(scores, domain) for domain in domains)

    def _equations_of(self, core: FloatArray, rank: int) -> Equations | None:
        """Read the equations, without any combination of the features that has noise after all."""
        basis = orthonormal(core)
        left, sizes, right = np.linalg.svd((basis @ self.white).astype(np.float64))
        is_noisy = np.zeros(len(basis), dtype=bool)
        is_noisy[rank : len(sizes)] = sizes[rank:] ** 2 > MOSTLY_INSIDE * (len(right) - rank)
        basis = left[:, ~is_noisy].T.astype(np.float32) @ basis if is_noisy.any() else basis
        if min(rank, len(basis)) < 2:
            return None
        left, sizes, _ = np.linalg.svd((basis @ self.deviations).astype(np.float64), full_matrices=False)
        return Equations(basis, (left * sizes)[:, :rank])

    def _changes(self, features: FloatArray) -> FloatArray:
        """Return the change of each feature's total in each direction, as a multiple of what noise would give."""
        return features @ self.white / np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-30)

    def _noise_share(self, features: FloatArray, noise: FloatArray) -> FloatArray:
        """Return each feature's mean squared change in the noise's directions: 0 in the core, and about 1 outside.

        A feature outside the core whose variance is small moves little in any direction, so that is allowed for.
        """
        changes = self._changes(features)
        shares = ((changes @ noise) ** 2).mean(axis=1) / np.clip((changes**2).mean(axis=1), 1e-3, 1)
        return np.where(features.any(axis=1), shares, 1)
