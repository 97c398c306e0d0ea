"""The report, and a result in a notebook."""

import json
import pickle
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import tailcast
from browsing import card, drawn, trace, visit
from support import MEAN, NORMAL, above, cli, job, run, write_job

HOSTILE = "</script><script>document.title = 'run'</script><!-- {title}"


ON_PAPER = """() => addEventListener("beforeprint", () => {
    const right = document.querySelector("main").getBoundingClientRect().right;
    const all = (selector) => [...document.querySelectorAll(selector)];
    const count = (selector, holds = () => true) =>
        all(selector).filter((one) => one.checkVisibility() && holds(one)).length;
    window.onPaper = {
        width: right,
        beyond: count("main *:not(svg *)", (one) => one.getBoundingClientRect().right > right + 1),
        clipped: count("pre", (one) => one.scrollHeight > one.clientHeight),
        papers: all(".js-plotly-plot").map((one) => one.layout.paper_bgcolor),
        controls: count("main :is(button, select)"),
    };
})"""


def assert_prints_on_a4(page):
    """Within the margins, whole, light even from a dark screen, and with lines to sign on."""
    page.evaluate(ON_PAPER)
    boxes = re.findall(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", page.pdf(prefer_css_page_size=True))
    assert set(boxes) == {(b"594", b"841")} and len(boxes) <= 4
    seen = page.evaluate("onPaper")
    assert seen.pop("width") == pytest.approx(180 / 25.4 * 96, abs=1)
    assert seen == {"beyond": 0, "clipped": 0, "papers": ["#ffffff"] * 3, "controls": 0}
    expect(card(page, "Review")).to_contain_text("Checked by")
    expect(page.get_by_role("button", name="Print")).to_be_visible()


@pytest.mark.needs("chromium")
def test_a_report_draws_itself_offline_and_reproduces_its_answer(browser):
    inputs = {"x": NORMAL, "y": NORMAL, "z": NORMAL, "k": 2.0}
    asked = job("x + k * y", above(9), "subset", inputs, rel_error=0.3) | {"name": HOSTILE}
    done = cli("run", write_job(asked), "--seed", 2**60 + 1, "--json", "--report", "out.html")
    result = json.loads(done.stdout)
    assert "The report is in out.html" in done.stderr
    address = Path("out.html").absolute().as_uri()
    with visit(browser, address, offline=True, color_scheme="dark") as page:
        assert trace(drawn(page, "Tail curve"), "Threshold, 9")["y"] == [result["estimate"]]
        expect(page.get_by_role("heading", level=1)).to_have_text(HOSTILE)
        page.get_by_role("combobox", name="Up").select_option("z")
        expect(card(page, "Calls").locator(".ytitle")).to_have_text("z")
        card(page, "Convergence").locator(".nsewdrag").hover()
        expect(page.locator(".hovertext")).to_contain_text("calls")
        with page.expect_download() as picture:
            card(page, "Convergence").locator(".modebar-btn").first.click()
        assert picture.value.path().read_bytes().startswith(b"\x89PNG")
        origin = card(page, "To reproduce it")
        for fact in (str(2**60 + 1), f"tailcast {tailcast.__version__}", "numpy 2"):
            expect(origin.locator("dl")).to_contain_text(fact)
        expect(origin).to_contain_text(re.compile("fingerprint[0-9a-f]{64}"))
        again = json.loads(origin.locator("pre").inner_text())
        sentence = page.locator(".sentence").inner_text()
        assert_prints_on_a4(page)
    with visit(browser, address, java_script_enabled=False) as page:
        assert sentence in page.locator("main").inner_text()
        expect(page.locator("main")).to_contain_text("The reliability index β")
    assert repr(again["inputs"]["k"]) == "2.0"
    assert run(again).estimate == result["estimate"]


def test_a_report_that_cannot_be_written_is_refused_before_any_call():
    path = write_job(job("x"))
    for target, words in (("no/r.html", "no folder"), (".", "is a folder"), (path, "is HTML")):
        done = cli("run", path, "--report", target)
        assert (done.returncode, words in done.stderr) == (2, True)
    assert not Path(".tailcast").exists()


def test_a_job_that_fails_has_a_report_too():
    done = cli(
        "run", write_job(job("log(-1 - x * x)")), "--report", "r.html", "--store", ":memory:"
    )
    assert done.returncode == 1
    assert "<p>The first 10 calls" in Path("r.html").read_text()


def fragile(x, k):
    if x > 1:
        raise ValueError("<too>,\nfar")
    return {"double": k * x}


def test_a_result_shows_itself_and_gives_its_calls(monkeypatch, tmp_path_factory):
    asked = job(fragile, above(0.5), "mc", {"x": NORMAL, "k": 2}, max_calls=50)
    result = run(asked, store="kept")
    shown = result._repr_html_()
    assert "The probability that double &gt; 0.5 is 0." in shown
    assert "Warning:" in shown and "<too>" not in shown
    assert "diagnostics" not in repr(result)

    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    result = pickle.loads(pickle.dumps(result))
    table = result.evaluations()
    assert list(table) == ["x", "k", "double", "quantity", "seconds", "failure", "reason", "stderr"]
    good = table["x"] <= 1
    assert (table["double"][good] == 2 * table["x"][good]).all()
    assert list(table["failure"][~good]) == ["exception"] * result.failed_calls
    assert "10 of 50 calls" in table._repr_html_()
    result.report("r.html")
    assert "<p>The probability that double &gt; 0.5 is" in Path("r.html").read_text()


def test_a_store_in_memory_says_why_it_has_no_calls():
    with pytest.raises(tailcast.JobError, match="keeps no calls"):
        run(job("x", MEAN, max_calls=10)).evaluations()
