"""R writes awkward values in each format, and says what it reads back. sdcaudit must read the same."""

import pandas as pd
import pytest

from sdcaudit.files.source import open_source

FILES = ["a.csv", "semicolons.csv", "a.dta", "old.dta", "a.sav", "a.zsav", "a.xpt", "a.sas7bdat", "a.rds"]
IN_R = r"""
set.seed(2); n <- 40
d <- data.frame(
  amount = c(NA, 0, -1, 0.1 + 0.2, 1e-30, 1e14 + 0.5, 1e5, rnorm(n - 7) * 10^sample(-6:9, n - 7, TRUE)),
  whole = c(NA, 2^31, -2^31, 32741, 101, sample(1e6, n - 5)),
  text = rep(c("2,4", "007", "a \"b\"", "\u00e9\u20ac", "x;y", "NA", "=1+1", "1.10"), n / 8),
  day = as.Date("1960-01-01") + c(NA, 0, -1, sample(-3e4:3e4, n - 3))
)
write.csv(d, "a.csv", row.names = FALSE, fileEncoding = "UTF-8")
write.csv2(d, "semicolons.csv", row.names = FALSE, fileEncoding = "UTF-8")
write_dta(d, "a.dta"); write_dta(d, "old.dta", version = 12); write_xpt(d, "a.xpt"); saveRDS(d, "a.rds")
write_sav(d, "a.sav"); write_sav(d, "a.zsav", compress = TRUE); suppressWarnings(write_sas(d, "a.sas7bdat"))
read <- list(
  a.csv = read.csv("a.csv", encoding = "UTF-8"), semicolons.csv = read.csv2("semicolons.csv", encoding = "UTF-8"),
  a.dta = read_dta("a.dta"), old.dta = read_dta("old.dta"), a.sav = read_sav("a.sav"), a.zsav = read_sav("a.zsav"),
  a.xpt = read_xpt("a.xpt"), a.sas7bdat = read_sas("a.sas7bdat"), a.rds = readRDS("a.rds")
)
for (name in names(read)) with(read[[name]],
  writeLines(paste(sprintf("%a", amount), sprintf("%a", as.numeric(whole)), as.character(day)), paste0(name, ".txt")))
"""
TEXTS = ["2,4", "007", 'a "b"', "é€", "x;y", "NA", "=1+1", "1.10"] * 5


@pytest.fixture(scope="module")
def folder(haven, tmp_path_factory):
    haven(IN_R, folder := tmp_path_factory.mktemp("awkward"))
    return folder


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_read_as_r_reads_it(name, folder):
    source = open_source(folder / name)
    source.check_reading(source.columns)
    data, in_r = (
        source.read(),
        pd.read_csv(folder / f"{name}.txt", sep=" ", names=["amount", "whole", "day"], dtype=str),
    )
    for column in ("amount", "whole"):
        expected = in_r[column].map(float.fromhex, na_action="ignore").tolist()
        # R's own parser of decimals can miss the last bit.
        assert data[column].tolist() == pytest.approx(expected, rel=3e-16 * name.endswith("csv"), abs=0, nan_ok=True)
    assert pd.to_datetime(data.day).astype(str).fillna("NaT").tolist() == in_r.day.fillna("NaT").tolist()
    assert data.text.tolist() == TEXTS
