import gc
import weakref
from dataclasses import replace

import numpy as np

from sdcaudit.masking.blind.features.scores import Feature, FeatureColumn, Item, feature_values


def test_a_block_of_values_is_freed_without_the_garbage_collector():
    mean = Feature(0, Item(FeatureColumn(np.arange(4.0))), centre=1.5)
    out = np.empty((1, 4))
    gc.disable()
    try:
        feature_values([replace(mean, predictor=mean, slope=-1.0)], slice(None), out, [0])
        assert out[0].tolist() == [4.5, 0.5, 0.5, 4.5]
        block, out = weakref.ref(out), None
        assert block() is None
    finally:
        gc.enable()
