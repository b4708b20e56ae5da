"""Write the synthetic files that the example plans read, into data/ beside this script."""

from pathlib import Path

import numpy as np

import sdcaudit

folder = Path(__file__).parent / "data"
folder.mkdir(exist_ok=True)

few = sdcaudit.synthetic_survey(seed=1, n_strata=20).drop(columns=["segment", "age"])
few.to_parquet(folder / "few_psus.parquet", index=False)
sdcaudit.synthetic_survey(seed=2, n_strata=120).to_parquet(folder / "many_strata.parquet", index=False)

# A release as many agencies make one: raked Fay weights on the true design. The design stays in a file of its own.
few = few.assign(person=range(1, len(few) + 1))
naive = sdcaudit.mask_design(
    few, weight="weight", stratum="stratum", psu="psu", method="none", rake="sex,age_group", drop="household", seed=3
)
naive.release.to_frame().to_csv(folder / "published.csv", index=False)
few[["person", "stratum", "psu", "psu_probability"]].to_csv(folder / "design.csv", index=False)

# One survey in three tables. A trip belongs to a person, and a person to a household.
people = sdcaudit.synthetic_survey(seed=4, n_strata=40).reset_index(drop=True).rename_axis("person").reset_index()
of_household = ["stratum", "psu", "psu_probability", "region", "owns_home", "has_car", "has_broadband", "food_insecure"]
homes = people.groupby("household").agg({**dict.fromkeys(of_household, "first"), "weight": "mean"})
homes.reset_index().to_parquet(folder / "households.parquet", index=False)
of_person = ["household", "person", "weight", "sex", "age_group", "education", "employed", "income", "bmi", "smoker"]
people[of_person].rename(columns={"weight": "person_weight"}).to_parquet(folder / "persons.parquet", index=False)
rng = np.random.default_rng(5)
trips = people.loc[people.index.repeat(rng.poisson(1 + people["employed"])), ["household", "person", "commute_minutes"]]
trips["minutes"] = np.ceil(trips.pop("commute_minutes") * rng.lognormal(0, 0.4, len(trips)))
trips.to_parquet(folder / "trips.parquet", index=False)

# Two years in the same PSUs, with other households in each.
for year, records in people.groupby(2025 + people["household"] % 2):
    columns = ["stratum", "psu", "psu_probability", "weight", "sex", "age_group", "income", "bmi", "smoker"]
    records[columns].to_parquet(folder / f"year_{year}.parquet", index=False)
print(f"Wrote the example files to {folder}")
