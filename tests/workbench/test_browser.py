"""The whole way in Chromium."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sysid_mpc as sm
from sysid_mpc.plants import get_plant
from tests.commands import process, run_command
from tests.live.rehearsal import eventually

expect = pytest.importorskip("playwright.sync_api").expect
from tests.workbench.tab import opened  # noqa: E402

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"


def flawed_log():
    """Its dates could be in either order, a tag looks like markup, and a leak spoils 800 s to 1200 s."""
    rows = pd.read_csv("tanks.csv")[["u1", "u2", "h1", "h2"]].rename(columns={"h2": MARKUP})
    rows.loc[400:600, "h1"] -= 3 * np.sin(np.linspace(0, np.pi, 201))
    rows.loc[1000, "h1"] = 99.0
    rows.insert(
        0, "time", pd.date_range("2024-03-04 09:30", periods=len(rows), freq="2s").strftime("%d/%m/%Y %H:%M:%S")
    )
    return rows.to_csv(index=False)


def test_from_a_flawed_log_to_a_study_that_gives_the_same_model_and_verdict(serve, browser):
    with opened(browser, serve()) as tab:
        page, content = tab.page, flawed_log()
        dropped = page.evaluate_handle(
            "(text) => { const d = new DataTransfer(); d.items.add(new File([text], 'leak.csv')); return d; }", content
        )
        page.dispatch_event("body", "drop", {"dataTransfer": dropped})
        page.locator(".trends, .conclusion").first.wait_for()
        if not page.get_by_label("Date order").is_visible():
            page.get_by_text("How the log is read").click()
        page.get_by_label("Date order").select_option("dmy")
        tab.press("Read again")
        assert "2024-03-04 09:30" in tab.text(".facts") and "flagged value" in tab.text(".legend")
        for name, role in (("u1", "input"), ("u2", "input"), ("h1", "output"), (MARKUP, "output")):
            page.get_by_label(f"Role of {name}").select_option(label=role)
            tab.idle()
        tab.drag("Zoom", 0.1, 0.5)
        tab.drag("Exclude", 0.2, 0.55)  # 720 s to 1280 s of the whole
        tab.press("Show all")
        tab.drag("Hold out", 0.75, 0.999)

        tab.go("Model")
        page.get_by_label("Method").select_option("process")
        tab.press("Fit")
        expect(page.get_by_role("heading", name="Validation")).to_be_visible()
        assert MARKUP in tab.text(".pairs th") and not page.locator("#view img").count()
        tab.open_pair(1)
        page.get_by_label("Factor").fill("1,02")
        tab.press("Scale")
        assert ('"1,02" is not a number') in tab.text("dialog .error") and page.get_by_label(
            "Factor"
        ).input_value() == "1,02"
        page.get_by_label("Factor").fill("1.02")
        tab.press("Scale")
        expect(page.locator(".pair").nth(1)).to_contain_text("set by hand")

        tab.go("Controller")
        slow = tab.text("#preview .facts")
        page.get_by_label("u_max of u1", exact=True).fill("4")
        page.get_by_label("Speed slider").fill("-0.3")
        tab.idle()
        assert tab.text("#preview .facts") != slow and "PI baseline" in tab.text("#preview .legend")
        assert MARKUP in page.locator("#preview .annotation").all_text_contents()
        tab.press("Run the verdict")
        tab.press("Register the controller")
        assert "Registered as controller 1 of leak@2" in tab.text("#verdict")
        page.get_by_text("Save the study…").click()
        tab.press("Save")

    study = tomllib.loads(Path("leak.toml").read_text("utf-8"))
    ends = pd.to_datetime(study["data"]["exclude"][0].split("..")) - pd.Timestamp("2024-03-04 09:30")
    assert ends.total_seconds().tolist() == pytest.approx([720, 1280], abs=12) and study["controller"]["speed"] == 0.5
    run_command("run leak.toml --registry again.h5")
    ours, again = sm.Registry("models.h5"), sm.Registry("again.h5")
    assert np.array_equal(ours.load("leak@2").step_response(300), again.load("leak").step_response(300))
    assert np.allclose(again.load("leak").gain(), get_plant("quad-tank-min").linearize().gain(), rtol=0.08)
    first, second = (each.controllers("leak")[0] for each in (ours, again))
    assert first.passed and (first.tuning, first.verdict["conclusion"]) == (second.tuning, second.verdict["conclusion"])

    with opened(browser, serve("leak.toml")) as tab:
        tab.go("Model")
        expect(tab.page.locator(".pair").nth(1)).to_contain_text("set by hand")
        assert [each.reference for each in ours.list()] == ["leak@1", "leak@2"]


def test_a_fit_is_cancelled_a_pair_is_stated_and_versions_are_compared(serve, browser):
    with opened(browser, serve("tanks.csv")) as tab:
        page = tab.page
        tab.press("Guess the roles")
        tab.go("Model")
        page.get_by_label("Let nonlinear").check()
        page.get_by_role("button", name="Fit", exact=True).click()
        tab.press("Cancel")
        assert not sm.Registry("models.h5").list()
        page.get_by_label("Let nonlinear").uncheck()
        page.get_by_label("Method").select_option("process")
        tab.press("Fit")
        tab.open_pair(2)
        page.locator("dialog [name=sign]").select_option("nil")
        tab.press("Refit")
        expect(page.locator(".pair").nth(2)).to_contain_text("no effect")
        page.get_by_label("tanks@1").check()
        page.get_by_label("Log to validate on").select_option("tanks-validation.csv")
        tab.press("Validate")
        expect(page.locator("#finding")).to_contain_text("tanks@2 is not fit for control")
        assert page.locator(".pair").nth(2).locator("polyline").count() == 2
        tab.open_pair(2)
        tab.press("Take")
        expect(page.locator("#finding")).to_contain_text("tanks@3 is fit for control")


def test_a_question_that_the_roles_raise_is_marked_too(serve, browser):
    pd.read_csv("tanks.csv")[["u1", "h1"]].to_csv("untimed.csv", index=False)
    with opened(browser, serve("untimed.csv")) as tab:
        tab.press("Guess the roles")
        assert "no time column" in tab.text("#judgement") and "Sample time" in tab.text(".asked")
        tab.page.get_by_label("Sample time").fill("2")
        tab.press("Read again")
        expect(tab.page.locator("#judgement")).to_contain_text("2 s apart")


def test_it_follows_a_live_run_with_its_limits_and_its_plan(serve, browser):
    address = serve()
    sm.Registry("models.h5").save("tanks", get_plant("quad-tank-min").linearize())
    run_command("deploy-controller tanks --u-min 1 --u-max 5")
    with process("serve-plant", "quad-tank-min", "--speed", "20", "--port", "0", "--tags-out", "tags.toml"):
        eventually(Path("tags.toml").exists)
        with (
            process(*["deploy-controller", "tanks", "--opcua", "tags.toml", "--write", "--journal", "j.csv"]),
            opened(browser, address) as tab,
        ):
            eventually(Path("j.csv.plan.json").exists)
            tab.go("Operate")
            tab.press("Follow")
            expect(tab.page.locator("#statuses")).to_contain_text("growing")
            expect(tab.page.locator("#inputs")).to_contain_text("min 1 · max 5")
            last = "(name) => document.getElementById('outputs').data.find((each) => each.name === name).x.at(-1)"
            before = tab.page.evaluate(last, "measured")
            assert tab.page.evaluate(last, "predicted or planned") > before
            eventually(lambda: tab.page.evaluate(last, "measured") != before)
    assert np.allclose(
        json.loads(Path("j.csv.plan.json").read_text())["y"][-1], get_plant("quad-tank-min").y0, atol=0.3
    )


def test_the_browser_is_refused_without_the_token_and_from_another_page(serve, browser):
    address, other = serve("tanks.csv"), serve()
    bare = address.partition("?")[0]
    page = browser.new_context().new_page()
    assert page.goto(bare).status == 403 and page.goto(address).status == 200
    page.goto(other)  # another port of this machine, which the cookie does not tell apart
    with page.expect_navigation() as navigation:
        page.evaluate("(address) => { location.href = address; }", f"{bare}part/data")
    assert navigation.value.status == 403 and "tanks" not in page.content()
    page.context.close()
