import numpy as np

from sdcaudit.protection.prediction.intruder import ValueIntruder


def Intruder(secrets, keys, weights, links, rng):  # type: ignore[no-untyped-def]
    return ValueIntruder(secrets, keys, weights, links, np.arange(len(secrets[0].hidden)), rng)
