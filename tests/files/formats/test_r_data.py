import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import DataError
from sdcaudit.files.labels import ColumnLabels, tags_of
from sdcaudit.files.source import ReadOptions, open_source
from tests.files.stored import read_stored

MADE_IN_R = r"""
d <- data.frame(
  n = c(1L, NA, 3L), ok = c(TRUE, NA, FALSE), text = c("\u00e9", NA, "NA"),
  size = ordered(c("big", NA, "small"), c("small", "big")), day = as.Date(c("2024-02-29", NA, "1950-01-01")),
  at = as.POSIXct("2024-01-01 10:30:00", tz = "UTC") + 0:2, worked = as.difftime(c(38.5, -0.5, NA), units = "hours")
)
d$owns <- labelled(c(1, tagged_na("a"), NA), c(yes = 1, refused = tagged_na("a")), label = "Owns a home")
d$pay <- labelled_spss(c(5, 99, -5), c(refused = 99), na_values = 99, na_range = c(-9, -1))
d$nested <- list(1, 2, 3:4)
saveRDS(d, "a.rds"); saveRDS(d, "old.rds", version = 2, compress = FALSE); saveRDS(1:3, "vector.rds")
first <- d[1, ]; f <- function(x) x
save(d, f, file = "one.rda", compress = "xz"); save(d, first, file = "two.rda")

set.seed(1)
x <- c(NA, NaN, -Inf, 0, 1e5, 123000000, 1e15, 1e-4, 0.1 + 0.2, 1 / 3, round(rnorm(90), 1:6) * 10^(-7:7))
late <- data.frame(x = as.character(x), n = as.character(c(NA, 1:99 * 100000L)))
saveRDS(late, "late.rds"); write.csv(late, "late.csv", row.names = FALSE)

if (requireNamespace("survey", quietly = TRUE)) {
  s <- data.frame(h = rep(1:3, each = 8), psu = rep(1:2, 12), w = runif(24, 5, 9), y = rnorm(24), sex = rep(1:3, 8))
  jack <- survey::as.svrepdesign(survey::svydesign(~psu, strata = ~h, weights = ~w, data = s, nest = TRUE), "JKn")
  jack <- survey::postStratify(jack, ~sex, data.frame(sex = 1:3, Freq = c(50, 80, 20)))
  fit <- survey::svymean(~y, jack)
  saveRDS(jack, "jack.rds"); cat(format(c(coef(fit), survey::SE(fit)), digits = 15), file = "jack.txt")
}
"""


@pytest.fixture(scope="module")
def folder(haven, tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    haven(MADE_IN_R, folder)
    return folder


@pytest.mark.parametrize("name", ["a.rds", "old.rds", "one.rda"])
def test_a_data_frame_comes_with_its_factors_times_and_labels(name, folder):
    source = open_source(folder / name)
    read = source.read()
    assert {key: [None if pd.isna(value) else value for value in column] for key, column in read.items()} == {
        "n": [1, None, 3],
        "ok": [1, None, 0],
        "text": ["é", None, "NA"],
        "size": ["big", None, "small"],
        "day": [pd.Timestamp("2024-02-29"), None, pd.Timestamp("1950-01-01")],
        "at": list(pd.date_range("2024-01-01 10:30", periods=3, freq="s")),
        "worked": [pd.Timedelta(hours=38.5), pd.Timedelta(hours=-0.5), None],
        "owns": [1, None, None],
        "pay": [5, None, None],
    }
    assert read["size"].dtype == pd.CategoricalDtype(["small", "big"], ordered=True)
    assert source.labels["owns"] == ColumnLabels("Owns a home", {1: "yes", ".a": "refused"}, tagged=True)
    assert tags_of(read["owns"]).tolist() == [0, ord("a"), 0]
    assert read_stored(source)["pay"].tolist() == [5, 99, -5]
    assert "left out: nested" in source.notes[0]


def test_several_data_frames_need_the_option_and_none_or_half_of_one_is_refused(folder, saved):
    assert open_source(folder / "two.rda", ReadOptions(sheet="first")).n_records == 1
    cut = saved((folder / "old.rds").read_bytes()[:700])
    for path, message in (
        (folder / "two.rda", "--sheet"),
        (folder / "vector.rds", "no data frame"),
        (cut, "cut short"),
    ):
        with pytest.raises(DataError, match=message):
            open_source(path)


def test_numbers_that_r_has_yet_to_spell_are_spelled_as_r_does(folder):
    expected = pd.read_csv(folder / "late.csv", dtype=str, keep_default_na=False)
    assert open_source(folder / "late.rds").read().fillna("NA").to_dict("list") == expected.to_dict("list")


def test_a_calibrated_replicate_design_gives_the_estimate_and_standard_error_of_svymean(folder):
    if not (folder / "jack.rds").exists():
        pytest.skip("R's survey package is not installed")
    source = open_source(folder / "jack.rds")
    data, spec = source.read(), source.variance
    mean, *means = (np.average(data.y, weights=data[name]) for name in [spec["weight"], *spec["replicates"]])
    error = np.sqrt(spec["scale"] * np.dot(spec["rscales"], (means - np.mean(means)) ** 2))
    assert spec["center"] == "mean"
    assert [mean, error] == pytest.approx(np.loadtxt(folder / "jack.txt"), rel=1e-12)
