"""The workbench as its users meet it, in Chromium."""

import tomllib

import pandas as pd
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import sdcaudit

HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=1</script>{{7*7}}'


def settled(page):
    expect(page.locator("html[data-busy], #running, .spinner")).to_have_count(0)


def finished(workbench):
    """Wait for long work here, since a browser that polls for it takes the processor from it."""
    assert all(job.ended.wait(120) for job in workbench.session.slow.jobs)


def visit(page, step):
    settled(page)
    page.locator(".rail a", has_text=step).click()
    expect(page).to_have_title(f"{step} · sdcaudit")


def press(page, name):
    page.get_by_role("button", name=name).first.click()
    expect(page.locator("html[data-busy]")).to_have_count(0)


def enter(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")
    expect(page.locator("html[data-busy]")).to_have_count(0)


def assert_accessible(page):
    settled(page)
    options = {"resultTypes": ["violations"], "runOnly": ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa"]}
    found = Axe().run(page, options=options).response["violations"]
    assert [(each["id"], each["nodes"][0]["html"]) for each in found] == []


def test_a_stata_file_becomes_a_passing_release_that_the_saved_plan_repeats(workbench, page, survey):
    page.goto(workbench.address)
    assert "token" not in page.url
    assert_accessible(page)
    press(page, "survey.dta")
    expect(page.locator("#row-psu")).to_contain_text("Its name")
    expect(page.locator("#row-age .sketch")).to_be_visible()
    assert_accessible(page)
    press(page, "Renumbered: take away from person")

    visit(page, "People")
    press(page, "Bands of 20")
    sizes = [frame.groupby(["sex", "age", "region"]).size() for frame in (survey, survey.assign(age=survey.age // 20))]
    expect(page.locator("#unique .figure")).to_have_text(" → ".join(str((each == 1).sum()) for each in sizes))
    expect(page.locator("#after")).to_contain_text("20 to under 40")
    before, after = page.locator("#matches:not(.old) .figure").inner_text().split("→")
    assert float(after) < float(before)
    assert_accessible(page)

    # Four strata cannot meet the usual limits.
    limits = {"max_exposure": 0.9, "max_outsider_exposure": 0.9, "max_se_error": 2, "max_se_bias": 2}
    for key, value in {**limits, "min_effective_df": 1}.items():
        workbench.do("set", key=f"policy.{key}", value=value)
    workbench.do("set", key="attack.baseline", value="no")
    workbench.do("set", key="risk.psu_population", value=500_000)
    visit(page, "Verdict")
    press(page, "Run the audit")
    finished(workbench)
    expect(page.locator(".verdict")).to_contain_text("Fail")
    assert_accessible(page)
    assert workbench.do("write", out="out").status == 422
    page.locator("#check-side_channels").get_by_role("button", name="Take this remedy").first.click()
    expect(page.locator("html[data-busy]")).to_have_count(0)
    finished(workbench)
    expect(page.locator("#verdict:not(.old) .verdict")).to_contain_text("Pass")

    visit(page, "Versions")
    expect(page.locator(".comparison tr", has_text="Verdict")).to_have_text("Verdict✕ Fail✓ Pass")
    expect(page.locator(".comparison tr", has_text="release.renumber")).to_contain_text("person")

    # A pass does not outlive its plan, and comes back with it.
    visit(page, "Release")
    page.get_by_label("Format").select_option("csv")
    expect(page.get_by_role("button", name="Write the release")).to_be_disabled()
    expect(page.locator(".rail")).to_contain_text("Out of date")
    assert workbench.do("write", out="out").status == 422
    press(page, "Undo")
    page.get_by_label("Who answers for this release?").fill("The methods unit")
    press(page, "Write the release")
    finished(workbench)
    expect(page.locator("#written")).to_contain_text("The release is written")
    assert_accessible(page)
    with page.context.expect_page() as report:
        page.get_by_role("link", name="Open the report").click()
    expect(report.value.locator("body")).to_contain_text("The methods unit")

    repeated = sdcaudit.audit_release(workbench.root / "plan.toml")
    written = pd.read_stata(workbench.root / "sdcaudit-out/public/release.dta", convert_categoricals=False)
    assert repeated.verdict == "pass"
    pd.testing.assert_frame_equal(written, repeated.release.to_frame(), check_dtype=False)


def test_no_field_can_be_changed_before_the_script_that_saves_it_has_come(workbench, page):
    workbench.open_plan()
    page.goto(workbench.address)
    held = []
    page.route("**/workbench.js", lambda route: held.append(route), times=1)
    with page.expect_request("**/workbench.js"):
        page.goto(f"{workbench.origin}/release", wait_until="commit")
    expect(page).to_have_title("Release · sdcaudit")
    page.wait_for_timeout(200)
    shown_early = page.get_by_label("Format").count()
    held[0].continue_()
    assert not shown_early
    page.get_by_label("Format").select_option("csv")
    expect(page.locator("#last-change")).to_contain_text("csv")
    assert tomllib.loads(workbench.plan_text)["release"]["format"] == "csv"


def test_edits_survive_a_reload_a_second_tab_and_a_restart(start, page):
    with start() as workbench:
        workbench.open_plan()
        by_hand = workbench.plan_text
        page.goto(workbench.address)
        visit(page, "People")
        page.locator('.cut[data-limit="40.0"]').click()
        expect(page.locator("#after")).to_contain_text("40 or more")
        enter(page, "Suppress to k", "many")
        expect(page.locator('[id="protection.k-form"] .error')).to_contain_text("'many' is not a number")
        expect(page.get_by_label("Suppress to k")).to_be_focused()

        other, old_revision = page.context.new_page(), workbench.session.revision
        other.goto(f"{workbench.origin}/people?column=region")
        for name in ("North", "East"):
            other.get_by_label(name).check()
        press(other, "Merge ticked values")
        expect(other.locator("#after")).to_contain_text("North or East")
        expect(page.locator(".keys a", has_text="region")).to_contain_text("3 values")
        assert workbench.do("undo", revision=old_revision).status == 409
        other.close()
        page.reload()
        expect(page.locator("#after")).to_contain_text("40 or more")
        edited = workbench.plan_text
        assert edited.startswith(by_hand)
    expect(page.locator("#offline")).to_be_visible()

    with start() as workbench:
        page.goto(workbench.address)
        press(page, "survey.dta")
        expect(page.locator("#last-change")).to_have_text("Merged values of region")
        page.keyboard.press("Control+z")
        expect(page.locator("#last-change")).to_have_text("Recoded age at 40")
        press(page, "Undo")
        assert workbench.plan_text == by_hand
        press(page, "Redo")
        press(page, "Redo")
        assert workbench.plan_text == edited


def test_a_search_shows_its_options_as_they_come_and_can_be_stopped(workbench, page):
    workbench.open_plan()
    rates = ", ".join(str(percent / 100) for percent in range(30, 90))
    for key, value in {"methods": "balanced-swap", "whole_frontier": "yes", "rates": rates, "remedies": []}.items():
        assert workbench.do("set", key=f"tune.{key}", value=value).status == 200
    page.goto(workbench.address.replace("/?", "/areas?"))
    press(page, "Search")
    expect(page.locator("#options tbody tr").nth(1)).to_be_visible()
    press(page, "Stop")
    expect(page.locator("#search")).to_contain_text("stopped")
    row = page.locator("#options tbody tr", has_not_text="blind").first
    row.get_by_role("button").click()
    expect(row).to_contain_text("In use")
    assert tomllib.loads(workbench.plan_text)["masking"][0]["method"] in ("none", "balanced-swap")
    expect(page.locator("#recovered")).to_contain_text("exposure")
    assert_accessible(page)
    workbench.do("set", key="policy.max_exposure", value="0.1")
    expect(page.locator("#search")).to_contain_text("Out of date")
    assert workbench.do("pick", option=0).status == 422


def test_a_bad_file_is_explained_and_can_be_mended(workbench, page, survey):
    (workbench.root / "cut.dta").write_bytes((workbench.root / "survey.dta").read_bytes()[:900])
    text = survey.rename(columns={"smoker": "курит"}).to_csv(index=False)
    (workbench.root / "other.csv").write_bytes(text.encode("cp1251"))
    page.goto(workbench.address)
    press(page, "cut.dta")
    expect(page.locator(".note.fail:visible")).to_contain_text("cut.dta")
    assert not list(workbench.root.glob("*.toml"))
    press(page, "other.csv")
    expect(page.locator("summary")).to_have_text("How other.csv is read")
    page.get_by_label("Encoding").fill("cp1251")
    press(page, "Read it again")
    expect(page.locator("table.columns")).to_contain_text("курит")


def test_hostile_names_and_labels_stay_text(workbench, page, survey):
    survey.rename(columns={"smoker": HOSTILE}).assign(
        region=survey["region"].map(f"{{}}{HOSTILE[:-7]}".format)
    ).to_parquet(workbench.root / "survey.dta")
    workbench.open_plan()
    workbench.do("set", key="title", value=HOSTILE)
    page.goto(workbench.address)
    page.get_by_role("checkbox", name=HOSTILE).check()
    press(page, "Give role")
    assert tomllib.loads(workbench.plan_text)["risk"]["keys"][-1] == HOSTILE
    for path in ("people?column=region&rare=yes", "versions", "settings?section=risk"):
        workbench.page(f"/{path}")
        page.goto(f"{workbench.origin}/{path}")
        expect(page.locator(".subject b")).to_have_text(HOSTILE)
        expect(page.locator("body script, main img")).to_have_count(0)
    assert_accessible(page)
