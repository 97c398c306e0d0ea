"""Curves and targets, from the form to their plots."""

import csv
import io
import re

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import stats

import stored
from browsing import (
    card,
    downloaded,
    drawn,
    figure,
    page_of,
    press,
    rows_of,
    shown_job,
    state,
    trace,
)
from support import NORMAL, above, finished, job, submit

pytestmark = pytest.mark.needs("chromium")

# Its fragility curve is exactly lognormal, with the median 10 and the dispersion 0.4.
FRAGILE = job(
    "log(load / 10) + 0.4 * x", above(0), "mc", {"x": NORMAL, "load": 5.0}, max_calls=40_000
)


def test_a_curve_is_asked_for_in_the_form_and_its_fragility_has_linear_axes(open_page, api):
    page = open_page(f"#/new?from={submit(api, FRAGILE)[-12:]}")
    page.get_by_label("Answer it").select_option("As a curve over one value")
    page.get_by_label("Value to vary").select_option("inputs.load")
    page.get_by_label("Its values").fill("5, 5")
    expect(page.get_by_label("Its values")).to_have_accessible_description(re.compile("twice"))
    page.get_by_label("Its values").fill("5, 8, 12, 20")
    press(page, "Run the job")
    result = finished(api, f"/v1/jobs/{shown_job(page, api)['id']}")["result"]
    estimates, fit = (
        [one["estimate"] for one in result["curve"]],
        result["diagnostics"]["fragility"],
    )

    fragility = drawn(page, "Fragility curve")
    assert {fragility["layout"][axis]["type"] for axis in ("xaxis", "yaxis")} == {"linear"}
    assert drawn(page, "Curve")["layout"]["yaxis"]["type"] == "log"
    points, line = trace(fragility, "Estimate"), trace(fragility, "Lognormal fit")
    assert (points["x"], points["y"]) == ([5, 8, 12, 20], estimates)
    assert np.allclose(
        line["y"], stats.lognorm(fit["dispersion"], scale=fit["median"]).cdf(line["x"])
    )
    indices = [row[-1] for row in rows_of(page, "The curve")]
    assert indices == [f"{stats.norm.isf(estimate):.2f}" for estimate in estimates]
    assert figure(page, "Reliability index β").count() == card(page, "Histogram").count() == 0
    rows = csv.DictReader(io.StringIO(downloaded(page, "Result (CSV)")))
    assert [float(row["estimate"]) for row in rows] == estimates


def test_a_target_shows_its_value_or_that_it_is_out_of_reach(open_page, api, store):
    vary = {"key": "inputs.load", "bounds": [4, 20], "target": 0.1}
    asked = FRAGILE | {"vary": vary, "stop": {"rel_error": 0.1}}
    location = submit(api, asked)
    solution = finished(api, location)["result"]["solution"]
    page = open_page(page_of(location))
    shown = float(figure(page, "Required load").locator("b").inner_text())
    assert shown == pytest.approx(solution["value"], abs=np.ptp(solution["interval"]) / 8)

    page.get_by_role("link", name="Copy as new").click()
    expect(page.get_by_label("Between")).to_have_value("4.0, 20.0")
    page.get_by_label("Between").fill("15, 20")
    press(page, "Run the job")
    expect(figure(page, "Required load")).to_have_text("Out of reachbetween 15 and 20")
    expect(state(page)).not_to_have_text(re.compile("Queued|Running"))
    assert not re.search("undefined|NaN|null", page.locator("main").inner_text())

    record = stored.ended(store, asked)
    open_search = {"solution": {"value": None, "interval": [4, 20]}, "converged": False}
    [copy] = stored.copies(store, record, ["cut short"], result=record.result | open_search)
    expect(figure(open_page(f"#/jobs/{copy}"), "Required load")).to_contain_text("Not found yet")


def test_a_campaign_of_targets_plots_the_values_that_meet_them(open_page, api):
    vary = {"key": "inputs.load", "bounds": [4, 20], "target": 0.1}
    body = {
        "job": FRAGILE | {"vary": vary, "stop": {"rel_error": 0.1}},
        "cases": [{"vary.target": 0.1}, {"vary.target": 0.3}],
    }
    location = api.post("/v1/campaigns", json=body).headers["Location"]
    solutions = [case["more"]["solution"] for case in finished(api, location)["cases"]]
    assert drawn(open_page(page_of(location)), "Estimates")["traces"][0]["y"] == solutions


def test_criteria_say_which_value_of_a_curve_they_are_for(open_page, api):
    quantity = {"kind": "probability", "fails_if": {"sags": "x > load / 5"}}
    vary = {"key": "inputs.load", "values": [5, 8]}
    location = submit(api, FRAGILE | {"quantity": quantity, "vary": vary})
    finished(api, location)
    chapter = open_page(page_of(location)).locator('.chapter[data-key="Criteria"]')
    expect(chapter).to_contain_text("These are for inputs.load = 5 only")
