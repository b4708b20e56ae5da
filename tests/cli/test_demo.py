import json


def test_the_naive_release_fails_the_tuned_one_passes_and_its_plan_repeats_it(run_cli, tmp_path):
    shown = run_cli("demo", "--out", tmp_path / "demo", "--seed", 1)
    result = json.loads((tmp_path / "demo/confidential/result.json").read_text())
    assert (shown.status, result["verdict"]) == (0, "pass")
    assert {check["name"] for check in result["unmasked"]["checks"] if check["status"] == "fail"} == {
        "exposure",
        "outsider_exposure",
        "matches",
    }
    assert [step["method"] for step in result["settings"]["masking"]] == ["blind"]
    assert "Without masking, the release would fail" in shown.out

    assert run_cli("audit", tmp_path / "demo/confidential/plan.toml", "--out", tmp_path / "again").status == 0
    for name in ("public/release.parquet", "public/variance.json", "public/README.md", "confidential/key.parquet"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "demo" / name).read_bytes()
