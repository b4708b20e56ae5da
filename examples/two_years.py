"""Release two years of one survey, then estimate a change from both as an analyst would. Run make_data.py first."""

from pathlib import Path

import numpy as np

import sdcaudit

here = Path(__file__).parent
first = sdcaudit.audit_release(here / "first_year.toml", out=here / "sdcaudit-out/first_year", seed=2**50)
result = sdcaudit.audit_release(here / "second_year.toml", out="sdcaudit-out/two_years", seed=2**50)
print(result.headline, result.series, sep="\n")  # Leave the seeds out in earnest.

means = []
for release in (first.release, result.release):
    public = release.to_frame().dropna(subset="bmi")
    weights = public[["weight", *release.replicate_names]].to_numpy()
    means.append(public["bmi"].to_numpy() @ weights / weights.sum(axis=0))
change = means[1] - means[0]
error = np.sqrt(result.release.replicates.scale * ((change[1:] - change[0]) ** 2).sum())
print(f"Mean BMI changed by {change[0]:.2f}, with a standard error of {error:.2f}.")
