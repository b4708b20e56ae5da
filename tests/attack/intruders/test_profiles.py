import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sdcaudit.attack.scoring.scorer import Scorer


def test_the_exposure_is_no_less_than_what_discriminant_analysis_makes_of_a_swap(fay_file, attack, rng):
    psu = fay_file.psu
    values = rng.normal(0, 0.7, (46, 12))[psu] + rng.normal(size=(len(psu), 12))
    donor = np.arange(len(psu))
    movers = np.flatnonzero(rng.random(len(psu)) < 0.6)
    donor[movers] = rng.permutation(movers)
    result = attack(fay_file.with_factors_of(donor), pd.DataFrame(values).add_prefix("x"))

    prior = np.where(psu[donor, None] == np.arange(46), 0.4, 0.6 / 45)
    theirs = (LinearDiscriminantAnalysis().fit(values, psu[donor]).predict_proba(values) * prior).argmax(axis=1)
    assert result.outsider_exposure >= Scorer(psu).exposure(theirs, rng) - 0.005
    assert result.finding("profiles").exposure > result.finding("blind_clustering").exposure + 0.01
    assert result.surest_tenth > result.outsider_exposure + 0.2
