"""Release three linked tables, then join two of them as an analyst would. Run make_data.py first."""

from pathlib import Path

import sdcaudit

plan = Path(__file__).with_suffix(".toml")
result = sdcaudit.audit_release(plan, out="sdcaudit-out/households", seed=2**50)  # Leave the seed out in earnest.
print(result.headline)

homes = result.release.to_frame()[["household", "owns_home"]]
persons = result.release.linked["persons"].to_frame().merge(homes, on="household")
print(f"{len(persons):,} persons, each with their household's tenure and their own replicate weights.")
