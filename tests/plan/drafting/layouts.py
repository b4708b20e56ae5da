"""Made-up files with the column names and the structure of well-known surveys."""

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

N = 1280
ROW = np.arange(N)
ZONE, HALF = ROW // 80 + 1, ROW // 40 % 2


def _people(rng):
    return (
        rng.uniform(200, 900, 32)[ROW // 40] * rng.uniform(0.9, 1.1, N),
        rng.integers(1, 3, N),
        rng.integers(16, 66, N),
    )


def _draws(rng, form, count):
    skill = rng.normal(500, 80, N)
    return {form.format(draw): (skill + rng.normal(0, 30, N)).round(3) for draw in range(1, count + 1)}


def _fay(form, weight):
    signs = hadamard(32)[ZONE] * (2 * HALF - 1)[:, None]
    return {form.format(number + 1): weight * (1 + signs[:, number] / 2) for number in range(32)}


def _jackknife(form, weight):
    return {form.format(zone): weight * np.where(zone == ZONE, 2 * HALF, 1) for zone in range(1, 17)}


def pisa(rng):
    weight, sex, _ = _people(rng)
    ids = {"CNT": "AAA", "CNTSCHID": 80_000_001 + ROW // 40, "CNTSTUID": 80_000_001 + rng.permutation(3 * N)[:N]}
    design = {"STRATUM": [f"AAA{zone // 4:02d}" for zone in ZONE], "UNIT": HALF + 1, "WVARSTRR": ZONE}
    scores = _draws(rng, "PV{}MATH", 5)
    for subscale in range(1, 5):
        scores |= {f"{name}{subscale}": values + rng.normal(0, 20, N) for name, values in list(scores.items())[:5]}
    own = {"ST004D01T": sex, "AGE": rng.uniform(15.2, 16.3, N).round(2), "ESCS": rng.normal(size=N).round(4)}
    weights = {"W_FSTUWT": weight, **_fay("W_FSTURWT{}", weight), "SENWT": 5000 * weight / weight.sum()}
    return pd.DataFrame(ids | design | own | weights | scores)


def timss(rng):
    weight, sex, _ = _people(rng)
    school = 1 + ROW // 40
    ids = {"IDCNTRY": 999, "IDSCHOOL": school, "IDCLASS": 100 * school + 1, "IDSTUD": 10_000 * school + 101 + ROW % 40}
    weights = {"TOTWGT": weight, "HOUWGT": weight / weight.mean(), "SENWGT": 500 * weight / weight.sum()}
    steps = {"WGTFAC1": weight[ROW // 40 * 40] / 2, "WGTADJ1": 1.04, "JKZONE": ZONE, "JKREP": HALF}
    own = {"ITSEX": sex, "ASDAGE": rng.normal(10.2, 0.4, N).round(2)}
    return pd.DataFrame(ids | own | weights | steps | _draws(rng, "ASMMAT0{}", 5) | _draws(rng, "ASSSCI{}", 5))


def piaac(rng):
    weight, sex, age = _people(rng)
    own = {"SEQID": rng.permutation(N) + 1, "AGE_R": age, "GENDER_R": sex, "ISCO2C": rng.integers(11, 60, N)}
    design = {"VEMETHOD": "JK2", "VARSTRAT": ZONE, "VARUNIT": HALF + 1, "SPFWT0": weight}
    return pd.DataFrame(own | _draws(rng, "PVLIT{}", 10) | design | _jackknife("SPFWT{}", weight))


def numbered_from_zero(rng):
    weight, sex, age = _people(rng)
    own = {"school": ROW // 40, "sex": sex, "age": age, "reading": rng.normal(500, 80, N)}
    return pd.DataFrame(own | {"W0": weight} | _jackknife("W{}", weight))


def ipums(rng):
    weight, sex, age = _people(rng)
    home = ROW // 2
    ids = {"YEAR": 2019, "SERIAL": home + 1, "CBSERIAL": 2019010000000 + np.cumsum(rng.integers(1, 400, N))[home]}
    design = {"HHWT": weight[2 * home].round(), "CLUSTER": 2019000000011 + 10 * home, "STATEFIP": 1 + ROW // 320}
    design |= {"STRATA": 100 * (100 + ZONE) + design["STATEFIP"], "PERNUM": ROW % 2 + 1, "PERWT": weight.round()}
    income = np.where(age < 18, 9999999, rng.lognormal(10, 1, N).round(-2))
    return pd.DataFrame(ids | design | {"SEX": sex, "AGE": age, "OCC": rng.integers(1, 40, N) * 110, "INCTOT": income})


def scf(rng):
    weight, sex, age = _people(rng)
    family = ROW // 5
    own = {"wgt": weight[family] / 5, "hhsex": sex[family], "age": age[family], "married": sex[::-1][family]}
    wealth = (rng.lognormal(12, 2, N)[family] * rng.uniform(0.9, 1.1, N)).round()
    return pd.DataFrame({"yy1": family + 1, "y1": 10 * (family + 1) + ROW % 5 + 1} | own | {"networth": wealth})
