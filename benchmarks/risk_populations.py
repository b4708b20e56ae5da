"""Populations whose key counts are known, and samples from them.

The risk model's priors were chosen on `tuning_populations`. `held_out_populations` had no part in that, and must keep
none: choose on the first, and only report on the second.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.common import real_data, real_path
from sdcaudit.demo.population import make_population
from sdcaudit.files.source import open_source

NHANES_KEYS = "RIDAGEYR RIAGENDR RIDRETH1 DMDEDUC2 DMDMARTL DMDHHSIZ DMDCITZN DMDYRSUS DMDHRGND RIDEXMON"


@dataclass(frozen=True)
class Population:
    """`people` has the candidate `keys` and perhaps a `psu`. A sample takes one of the `fractions`, or with geography
    one of the `area_samples`: so many PSUs, and so many persons in each."""

    name: str
    people: pd.DataFrame
    keys: str
    fractions: tuple[float, ...] = ()
    area_samples: tuple[tuple[int, int], ...] = ()

    def random_keys(self, rng, least_cells):
        """Add keys at random until they form so many cells, and are at least three."""
        keys = []
        for key in rng.permutation(self.keys.split()):
            keys.append(str(key))
            if len(keys) >= 3 and self.people.groupby(keys, dropna=False, observed=True).ngroups >= least_cells:
                break
        return keys

    def draw(self, rng, keys, fraction, *, unequal):
        """Return a sample with a `weight`. Unequal chances vary sixfold with two keys, times log-normal noise."""
        size = np.ones(len(self.people))
        if unequal:
            first, second = (pd.factorize(self.people[key], sort=True)[0] for key in keys[:2])
            size = (1 + (first > np.median(first))) * (1 + 2 * (second % 2)) * rng.lognormal(0, 0.5, len(size))
        chance = np.minimum(fraction * size / size.mean(), 1)
        drawn = rng.random(len(chance)) < chance
        return self.people.loc[drawn, keys].assign(weight=1 / chance[drawn])

    def draw_areas(self, rng, n_psus, n_persons):
        """Draw PSUs, then persons in each, both with equal probabilities."""
        sizes = self.people["psu"].value_counts()
        sizes = sizes[sizes >= n_persons]
        chosen = self.people[self.people["psu"].isin(rng.choice(sizes.index, n_psus, replace=False))]
        sample = chosen.groupby("psu").sample(n_persons, random_state=rng)
        chance = n_psus / len(sizes)
        return sample.assign(psu_probability=chance, weight=sample["psu"].map(sizes) / n_persons / chance)


def _with_psu(data, *columns):
    return data.assign(psu=data.groupby(list(columns)).ngroup())


def tuning_populations(rng):
    adult_keys = "age sex race marital-status education occupation workclass relationship hours-per-week native-country"
    yield Population("Adult", real_data("adult_uci"), adult_keys, (0.02, 0.05, 0.1))
    demo_keys = "age region education sex marital_status household_size"
    yield Population("Demo", make_population(rng).persons, demo_keys, (0.01, 0.02), ((40, 80), (30, 40)))
    maryland = _with_psu(real_data("md_area_pop"), "PSU")
    yield Population("Maryland", maryland, "TRACT BLKGROUP Hispanic Gender Age ins.cov", (0.02, 0.05))
    yield Population(
        "Maryland", maryland, "Hispanic Gender Age ins.cov hosp.stay", (), ((30, 100), (20, 250), (50, 50))
    )
    nhis = _with_psu(real_data("nhis2024_adult"), "pstrat")
    yield Population("NHIS 2024", nhis, "agep_a sex_a vision hearing cognition mobility", (0.1,), ((30, 50),))
    nhis = _with_psu(real_data("nhis_large"), "stratum")
    nhis_keys = "age.grp sex hisp race educ inc.grp doing.lw medicaid limited"
    yield Population("NHIS extract", nhis, nhis_keys, (0.1,), ((50, 30),))
    nhanes = _with_psu(real_data("nhanes2_brr"), "location")
    yield Population("NHANES II", nhanes, "age houssiz sex race hlthstat diabetes", (0.1, 0.2), ((40, 25),))


def held_out_populations(rng):
    waves = [real_data("nhanes1999_demo"), real_data("nhanes2017_wide")]
    waves += [open_source(real_path(name)).read() for name in ("DEMO_H.XPT", "demo_i.sas7bdat")]
    columns = [*NHANES_KEYS.split(), "SDMVSTRA", "SDMVPSU"]
    pooled = pd.concat([wave[columns] for wave in waves if {*columns} <= {*wave.columns}], ignore_index=True)
    pooled = _with_psu(pooled.astype(float), "SDMVSTRA", "SDMVPSU")
    yield Population("NHANES waves", pooled, NHANES_KEYS, (0.03, 0.1), ((50, 30), (30, 60)))
    homes = "Division Urbanicity HousingUnitType YearMade HeatingBehavior ACBehavior WinterTempDay"
    yield Population("RECS", real_data("recs2015"), homes, (0.1, 0.2))
    yield Population(
        "IHSN", real_data("sdc_testdata"), "urbrur roof walls water electcon relat sex age hhcivil", (0.1, 0.2)
    )
    yield Population("Towns", _towns(rng), "age a b c d e f", (0.002, 0.01), ((30, 100), (50, 40)))


def _towns(rng, n_towns=150, n_kinds=25):
    """Make a million people of a few kinds, with independent keys within a kind. Each town has its own mix of kinds."""
    psu = np.repeat(np.arange(n_towns), rng.lognormal(np.log(5_500), 0.6, n_towns).astype(int))
    common = rng.dirichlet(np.ones(n_kinds))
    kind = np.concatenate([rng.choice(n_kinds, n, p=rng.dirichlet(20 * common + 0.05)) for n in np.bincount(psu)])
    age = rng.normal(rng.uniform(10, 75, n_kinds)[kind], 12).clip(0, 95)
    people = pd.DataFrame({"psu": psu, "age": age.astype(np.int8)})
    for name, n_levels in zip("abcdef", (2, 4, 6, 9, 14, 25), strict=True):
        chances = rng.dirichlet(4 / np.arange(1, n_levels + 1), n_kinds)
        ladder = (np.cumsum(chances, axis=1) + np.arange(n_kinds)[:, None]).ravel()
        people[name] = (np.searchsorted(ladder, kind + rng.random(len(kind))) % n_levels).astype(np.int8)
    return people


def blurred_adult(rng, n_people=2_000_000):
    """Make lumps: each person copies an Adult record, but takes each key from another one time in ten."""
    keys = "age sex race marital-status education occupation workclass native-country"
    codes = real_data("adult_uci")[keys.split()].apply(lambda key: pd.factorize(key, sort=True)[0]).astype(np.int8)
    model = rng.integers(len(codes), size=n_people)
    people = {
        key: codes[key].to_numpy()[np.where(rng.random(n_people) < 0.9, model, rng.permutation(model))] for key in codes
    }
    return Population("Blurred Adult", pd.DataFrame(people), keys)
