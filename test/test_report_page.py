import os
import shutil

import numpy as np
import pytest
from cli_support import mfioc, simulated
from hypothesis import given, settings
from hypothesis import strategies as st
from report_support import AWKWARD, analysis, estimate

from mfioc_ros import Estimate
from mfioc_ros.estimate import STATUSES
from mfioc_ros.verdict.analysis import Analysis

matplotlib = pytest.importorskip("matplotlib")

from mfioc_ros.report.drawing import envelope  # noqa: E402
from mfioc_ros.report.page import fit_page, scan_page  # noqa: E402
from mfioc_ros.report.sections import describe_scan  # noqa: E402


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-sync",
        "disable-background-networking",
        "disable-component-update",
        "disable-dev-shm-usage",
        "host-resolver-rules=MAP * ~NOTFOUND",
        "window-size=1200,900",
        f"user-data-dir={tmp_path_factory.mktemp('profile')}",
        *(["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        yield running


def show(browser, path, page=None):
    """Open the page, check what must hold for every one, and return its visible text."""
    if page is not None:
        path.write_text(page, encoding="utf-8")
    browser.get(path.as_uri())
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.execute_script("return document.body.scrollWidth <= innerWidth")
    assert not find(browser, "script, img, link, [src]")
    return find(browser, "body")[0].get_property("innerText")


def find(browser, selector):
    return browser.find_elements("css selector", selector)


def test_a_real_fit_shows_the_verdict_first_and_then_everything(browser, tmp_path):
    flags = "--plant cartpole --dither 2 --process-noise 0.001 --command-limit 5"
    words = [*simulated(tmp_path / "run.csv", *flags.split()), "--structure", "diagonal"]
    result = mfioc(*words, "--json", "--report", tmp_path / "page.html").json
    shown = show(browser, tmp_path / "page.html")
    lead, message = find(browser, "main > :first-child > p")
    trusted = [part.text for part in find(lead, ".part.good")]
    assert trusted == [f"✓ {part.replace('_', ' ')} trusted" for part in result["trusted"]]
    assert message.text == result["message"].replace("`", "")
    gain = [cell.text.split(" ± ")[0] for cell in find(browser, ".matrix td")[:4]]
    assert list(map(float, gain)) == pytest.approx(result["K"][0], rel=1e-3)
    for part in ("saturated (", "diag Q", "Poles", "Excitation", "Solver", "--structure diagonal"):
        assert part in shown
    assert [chart.size["height"] > 150 for chart in find(browser, "svg")] == [True] * 5


def test_names_stay_text(browser, tmp_path):
    window = {"source": AWKWARD[0], "start": 0.0, "end": 10.0, "samples": 500}
    named = estimate(5, state_names=AWKWARD, message=AWKWARD[1], warnings=AWKWARD, window=window)
    with matplotlib.rc_context({"text.usetex": True}):  # a user's own style is not the page's
        page = fit_page(analysis(named), AWKWARD[1], "1.0")
    show(browser, tmp_path / "page.html", page)
    assert browser.title.startswith(f"mfioc: {AWKWARD[0]}")
    for selector in ("svg text", ".matrix th", ".warnings li"):
        texts = browser.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
        )
        assert {*AWKWARD[:3], r"\x1b[31mred\u202e\udcff"} <= set(texts)


def test_a_scan_lists_stretches_and_failures_and_opens_on_a_click(browser, tmp_path):
    late = {"source": "run.csv", "start": 10.0, "end": 20.0, "samples": 500}
    estimates = [
        estimate(),
        estimate(status="not_excited", trusted=[], message="Idle.", K=None, window=late),
    ]
    described = describe_scan(AWKWARD[0], [analysis(estimates[0]), Analysis(estimates[1])])
    page = scan_page(estimates, [described], {AWKWARD[1]: "Unreadable."}, "mfioc scan", "1.0")
    shown = show(browser, tmp_path / "page.html", page)
    for part in ("1 of 2 stretches", "Idle.", "Unreadable.", "Gains over time", *AWKWARD[:2]):
        assert part in shown
    assert not find(browser, "details .matrix")[0].is_displayed()
    find(browser, "summary")[0].click()
    assert find(browser, "details .matrix")[0].is_displayed()


@pytest.mark.slow
def test_48_states_stay_a_small_page(browser, tmp_path):
    page = fit_page(analysis(estimate(48, 12), samples=100_000), "mfioc fit", "1.0")
    assert len(page) < 3e6
    assert "x47" in show(browser, tmp_path / "page.html", page)


def test_millions_of_samples_stay_a_small_page():
    assert len(fit_page(analysis(estimate(1, 1), samples=2_000_000), "mfioc fit", "1.0")) < 3e5


@pytest.mark.parametrize("status", STATUSES)
def test_every_verdict_has_a_page_when_nothing_was_determined(status):
    page = fit_page(Analysis(Estimate(status, "Why.", ["x"], ["u"])), "mfioc fit", "1.0")
    assert f">{status}</span>" in page
    assert "gain not trusted" in page
    assert ('class="verdict good"' in page) == (status == "ok")
    assert "None" not in page


def test_a_model_that_overflows_is_still_drawn():
    diverging = analysis(estimate(1, 1, status="unstable", time_base="discrete"))
    diverging.traces[0].x_model[100:] = np.inf
    assert fit_page(diverging, "mfioc fit", "1.0").count("<svg") == 4


@settings(derandomize=True, deadline=None)
@given(count=st.integers(2, 3000), buckets=st.integers(1, 50), seed=st.integers(0, 99))
def test_thinning_keeps_the_extremes(count, buckets, seed):
    values = np.random.default_rng(seed).normal(size=count)
    values[: count // 2 : 3] = np.nan
    kept = envelope(values, buckets)
    assert len(kept) <= 2 * buckets + 2
    assert {0, count - 1, np.nanargmin(values), np.nanargmax(values)} <= set(kept)
