import json
import re
import runpy
import shutil
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from sdcaudit.design import Design
from sdcaudit.estimation.imputations import rubin
from sdcaudit.files.source import open_source
from sdcaudit.files.writing import write_table
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.estimate import estimate
from sdcaudit.release.release import Release
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.weighting.reweight import Weighting, reweight
from sdcaudit.report.analysts.files import analyst_files

HOSTILE = "pay\"); stop('x') #\n```\n%put $é{x} \\ <b>"
DRAWS = ["pv1", "pv2", "pv3"]


def publish(folder, ending="csv", *, method="jkn", center="full", weight="w", variable="y", extra="w2", **changes):
    """Write a release with a second weight, three draws and a linked table. Return its guide and our own figures."""
    rng = np.random.default_rng(0)
    stratum, psu = np.repeat([0, 1, 2], [20, 30, 40]), np.arange(90) // 10
    design = Design.from_codes(weight=rng.uniform(5, 9, 90), stratum=stratum, psu=psu, fraction=stratum / 10)
    data = pd.DataFrame({"hh": np.arange(90), "half": np.arange(90) % 2, "w2": design.weight * (rng.random(90) < 0.7)})
    data = data.assign(w=design.weight, **{name: rng.normal(psu) for name in DRAWS})
    data["y"] = np.where(rng.random(90) < 0.1, np.nan, rng.normal(psu))
    settings = Replication(method=method, replicates=12 if method in ("bootstrap", "fpbb") else None)
    replicates = reweight(make_replicates(design, settings, rng), data, Weighting(rake="half"))
    replicates = replace(replicates, center=center, **changes)
    second = replace(replicates, weight=data["w2"].to_numpy(), base=data["w2"].to_numpy())
    rows = np.repeat(np.arange(90), 2)
    trips = pd.DataFrame({"hh": rows, "km": rng.gamma(2, 3, 180), "w": design.weight[rows]})
    of_trips = replace(replicates, weight=design.weight[rows], base=replicates.base[rows], unit=replicates.unit[rows])
    linked = Release(trips, "w", np.arange(180), of_trips, id=("hh",))
    named = data.rename(columns={"w": weight, "y": variable, "w2": extra}).drop(columns="half")
    release = Release(named, weight, np.arange(90), replicates, extra={extra: second}, linked={"trips": linked})
    write_table(folder / f"release.{ending}", release.to_frame())
    write_table(folder / f"trips.{ending}", linked.to_frame())
    header = release.to_frame().columns
    names = dict(zip(header, open_source(folder / f"release.{ending}").columns, strict=True))
    release = replace(release, read_back=SimpleNamespace(names=names, missing_codes={}))
    plan = Plan.from_dict({"design": {"weight": weight}, "precision": {"imputations": {"score": "pv*"}}})
    files = analyst_files(release, plan, folder / f"release.{ending}")
    (folder / "variance.json").write_text(files["variance.json"], encoding="utf-8")

    def ours(table, weights, name):
        return estimate(table, weights, name).table.loc[0, ["estimate", "se"]].tolist()

    means, errors = np.transpose([ours(data, replicates, draw) for draw in DRAWS])
    combined = [means.mean(), np.sqrt(np.mean(errors**2) + 4 / 3 * means.var(ddof=1))]
    combined += rubin(means[None], errors[None] ** 2, np.array([replicates.df]))[3].tolist()
    return SimpleNamespace(
        readme=files["README.md"],
        code=dict(re.findall(r"^```(\w+)\n(.*?)\n```$", files["README.md"], flags=re.DOTALL | re.MULTILINE)),
        spec=json.loads(files["variance.json"]),
        figures=[*ours(data, replicates, "y"), *ours(data, second, "y"), *combined, *ours(trips, of_trips, "km")],
    )


CASES = {ending: {"ending": ending} for ending in ("parquet", "csv", "sav", "xpt")} | {
    "renamed": {"ending": "dta", "weight": "final weight", "variable": "net pay", "extra": "w 2", "method": "fpbb"},
    "hostile": {"method": "bootstrap", "center": "mean", "weight": "final weight", "variable": HOSTILE},
}


@pytest.mark.parametrize("case", CASES)
def test_the_python_lines_give_our_standard_errors(case, tmp_path, monkeypatch, capsys):
    guide = publish(tmp_path, **CASES[case])
    (tmp_path / "lines.py").write_text(guide.code["python"], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    runpy.run_path("lines.py")
    assert [float(word) for word in capsys.readouterr().out.split()] == pytest.approx(guide.figures, rel=1e-9)


@pytest.fixture(scope="module")
def run_in_r(tmp_path_factory):
    """Run the R lines of every case, each in an environment of its own. R is slow to start, so it starts once."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    show = """
    both <- function(fit) c(coef(fit), SE(fit))
    stopifnot(all.equal(unname(combined[2]^2), c(vcov(mitools::MIcombine(fits)))))
    part <- subset(design, hh %% 3 == 0)
    dfs <- c(degf(design), degf(part), svyglm(pv1 ~ 1, part)$df.residual)
    writeLines(sprintf("%.15g", c(both(result), both(result.2), combined, both(result_trips), dfs)), "found.txt")"""
    root, guides = tmp_path_factory.mktemp("r"), {}
    for case, options in CASES.items():
        (root / case).mkdir()
        guides[case] = publish(root / case, **options)
        (root / case / "lines.R").write_text(guides[case].code["r"] + show, encoding="utf-8")
    script = """for (case in dir()) tryCatch(
      source(file.path(case, "lines.R"), local = new.env(), chdir = TRUE, encoding = "UTF-8"),
      error = function(e) writeLines(conditionMessage(e), file.path(case, "found.txt")))"""
    subprocess.run(["Rscript", "-e", script], cwd=root, capture_output=True, check=True)
    return {case: (guide, (root / case / "found.txt").read_text("utf-8")) for case, guide in guides.items()}


@pytest.mark.parametrize("case", CASES)
def test_the_r_lines_give_our_standard_errors_and_keep_the_df_in_a_subset(case, run_in_r):
    guide, found = run_in_r[case]
    if missing := re.search(r"there is no package called .(\w+)", found):
        pytest.skip(f"R lacks the package {missing[1]}")
    expected = [*guide.figures, *[guide.spec["df"]] * 3]
    assert [float(word) for word in found.split()] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", ["jkn", "fay"])
def test_stata_and_sas_get_scale_times_rscales_as_multipliers(method, tmp_path):
    guide = publish(tmp_path, method=method)
    in_stata = r"multiplier\((.*?)\)" if method == "fay" else r"local multipliers (.*?)\n\n"  # Never a long numlist.
    for language, pattern in (("stata", in_stata), ("sas", r"jkcoefs=(.*?);")):
        numbers = re.search(pattern, guide.code[language], flags=re.DOTALL)[1].replace("///", "").split()
        assert (np.array(numbers, dtype=float) == guide.spec["scale"] * np.array(guide.spec["rscales"])).all()


def test_stata_gets_a_stratum_for_each_multiplier_and_none_is_zero(tmp_path):
    stata = publish(tmp_path, rscales=np.array([0, 0.5, 0.5, 0.7, 0.5, 0.7, 0.9, 0.9, 0.5])).code["stata"]
    assert "local strata 1 2 2 3 2 3 4 4 2\nlocal multipliers 1e-30 0.5" in stata and "[jk_stratum]" in stata


@pytest.mark.parametrize("method", ["fay", "brr", "jkn", "random-groups"])
def test_the_advice_for_fays_method_gives_the_variance_of_a_total(method, tmp_path):
    guide = publish(tmp_path, method=method)
    text, spec, data = " ".join(guide.readme.split()), guide.spec, pd.read_csv(tmp_path / "release.csv")
    changes = data["pv1"].to_numpy() @ data[spec["replicates"]].sub(data["w"], axis=0).to_numpy()
    expected = spec["scale"] * (np.array(spec["rscales"]) @ changes**2)
    if rescaled := re.search(r"rscales\[r\] / ([\d.]+)\)", text):
        changes = changes * np.sqrt(np.array(spec["rscales"]) / float(rescaled[1]))
    rho, factor = re.search(r"rho = ([\d.e-]*\d)(?:, and multiply its standard errors by ([\d.]*\d))?", text).groups(1)
    assert np.mean(changes**2) * (float(factor) / (1 - float(rho))) ** 2 == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("variable", "version"), [("Y", 5), ("A_LONG_NAME", 8)])
def test_stata_opens_a_transport_file_by_its_version(variable, version, tmp_path):
    stata = publish(tmp_path, "xpt", variable=variable, extra="V").code["stata"]
    assert f'import sasxport{version} "release.xpt"' in stata and f"svy: mean {variable.lower()}\n" in stata


def test_negative_replicate_weights_are_declared_to_sas_and_stata(tmp_path):
    usual = publish(tmp_path).code
    negative = publish(tmp_path, factors=np.eye(9) * -2 + 1, unit=np.arange(90) // 10).code
    assert "/ negative df=" in negative["sas"] and "[iweight=w]" in negative["stata"]
    assert "negative" not in usual["sas"] and "[pweight=w]" in usual["stata"] and "nofmterr" in usual["sas"]


def test_a_hostile_name_stays_text(tmp_path):
    guide = publish(tmp_path, variable=HOSTILE, extra=HOSTILE + "2", steered=(HOSTILE,))
    assert list(guide.code) == ["r", "stata", "sas", "python"]
    assert "<b>" not in guide.readme.split("## R")[0] and guide.readme.count("```") == 8
    for language in ("stata", "sas"):
        assert "pay" not in guide.code[language] and "Replace VARIABLE_NAME" in guide.code[language]


def test_the_specification_names_every_weight_table_and_draw(tmp_path):
    spec, names = publish(tmp_path).spec, [f"repw{number}" for number in range(1, 10)]
    assert list(spec)[:8] == ["format_version", "weight", "replicates", "method", "scale", "rscales", "center", "df"]
    assert {key: spec[key] for key in list(spec)[8:]} == {
        "extra_weights": [{"weight": "w2", "replicates": [f"w2_{name}" for name in names]}],
        "linked": [{"name": "trips", "file": "trips.csv", "id": ["hh"], "weight": "w", "replicates": names}],
        "imputations": {"score": DRAWS},
    }


def test_the_example_is_no_weight_or_id(small_survey, tmp_path):
    data = small_survey[["person", "household", "weight", "bmi"]].assign(MEC2YR=small_survey["weight"] * 2)
    data = data[["MEC2YR", "person", "household", "weight", "bmi"]]
    replicates = make_replicates(Design.from_codes(weight=data["weight"]), Replication(), np.random.default_rng(0))
    plan = Plan.from_dict({"design": {"weight": "weight"}})
    files = analyst_files(Release(data, "weight", np.arange(len(data)), replicates), plan, tmp_path / "release.csv")
    assert "svymean(~bmi," in files["README.md"]


def test_changes_to_values_get_a_readme_without_replicates(tmp_path):
    release, plan = Release(pd.DataFrame({"w": [1]}), "w", np.arange(1)), Plan.from_dict({"design": {"weight": "w"}})
    files = analyst_files(release, plan, tmp_path / "release.csv", changes=["<b>\n# age_x is rounded."])
    assert files == {"README.md": "# What was changed\n\n- \\<b\\> \\# age\\_x is rounded.\n"}
    assert analyst_files(release, plan, tmp_path / "release.csv") == {}
