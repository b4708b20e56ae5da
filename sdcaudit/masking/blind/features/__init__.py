"""Features: the linearized scores of the figures that blind replicates steer, made from released values alone."""

from sdcaudit.masking.blind.features.scores import EXACT_CASES, Feature, Item

__all__ = ["EXACT_CASES", "Feature", "Item"]
