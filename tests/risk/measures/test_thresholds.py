import numpy as np
import pytest
from scipy.stats import chi2

from sdcaudit.risk.measures.thresholds import estimate_counts, poisson_lower_bound, threshold_table


def test_the_public_rule_counts_what_a_group_by_counts(survey):
    variables = {"age": survey["age"].to_numpy() + 1, "region": survey["region"].to_numpy()}
    row = threshold_table(variables, survey["weight"].to_numpy(), 100, region=None, very_identifying=()).iloc[0]
    cells = survey.groupby(["age", "region"])["weight"].agg(["sum", "size"])
    unsafe = cells[cells["sum"] < 100]
    assert (row.cells, row.unsafe_direct, row.unsafe_records) == (len(cells), len(unsafe), unsafe["size"].sum())


def test_the_research_rule_crosses_region_and_a_very_identifying_variable_with_one_more():
    variables = {name: np.array([1, 2, 0]) for name in ("region", "sex", "age", "job")}
    table = threshold_table(variables, np.full(3, 9.0), 100, region="region", very_identifying=["sex"])
    assert table.loc[table["rule"] == "research", "variables"].tolist() == ["region × sex × age", "region × sex × job"]
    assert (table["rule"] == "public").sum() == 6
    assert set(table["cells"]) == {2}


def test_the_combined_estimator_beats_both_of_its_parts_in_small_regions():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(5, 8.0), 300)
    region = np.repeat(np.arange(300), 40)
    value = np.concatenate([rng.choice(5, 40, p=share) for share in shares])
    _, estimates = estimate_counts([region + 1, value + 1], np.full(len(value), 25.0), 0)
    truth = np.array([1000 * shares[cell] for cell in sorted(set(zip(region, value, strict=True)))])
    error = {name: np.mean((estimate - truth) ** 2) for name, estimate in estimates.items()}
    assert error["combined"] < 0.65 * min(error["direct"], error["synthetic"])


def test_the_lower_bound_is_the_exact_poisson_limit_for_the_people_outside_the_sample():
    count = np.array([1, 5, 5, 40])
    assert poisson_lower_bound(count, count * 101.0) == pytest.approx(count + 100 * chi2.ppf(0.05, 2 * count) / 2)
