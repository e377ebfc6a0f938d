"""The page in headless Chromium."""

import shutil
from contextlib import contextmanager

import pytest

from gridstow import Comparison
from gridstow.report import comparison_page, plan_page

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Opens a page, and holds it to drawing every figure within its width, silently and offline."""

    @contextmanager
    def open_page(content, width):
        path = tmp_path_factory.mktemp("page") / "report.html"
        path.write_text(content, encoding="utf-8")
        page, complaints, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert page.locator("figure:has(.trace path)").count() == content.count("<figure id=") > 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        yield page
        page.close()
        assert complaints == []
        assert requests == [path.as_uri()]

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])
        yield open_page
        browser.close()


def layout(page, figure, key):
    return page.evaluate(f"document.querySelector('#{figure} .plot').layout.{key}")


@pytest.mark.deep
def test_a_plan_has_only_local_buttons_and_is_redrawn_to_fit_paper_and_a_phone(opened, searched):
    with opened(plan_page(searched), 1100) as page:
        titles = page.locator("#voltage .modebar-btn").evaluate_all("all => all.map(b => b.dataset.title)")
        assert [title.split()[0] for title in titles] == ["Zoom", "Pan", "Reset", "Download"]
        assert layout(page, "voltage", "grid.columns") == 2
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert layout(page, "costs", "width") < 700
        page.set_viewport_size({"width": 390, "height": 800})
        playwright.expect(page.locator("#convergence .main-svg").first).to_have_attribute(
            "width", "362", timeout=60_000
        )
        assert layout(page, "voltage", "grid.columns") == 1
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_names_stay_text_everywhere_and_the_selector_changes_the_day(opened, oddly_named, odd_names):
    names = odd_names
    with opened(plan_page(oddly_named), 390) as page:
        assert page.title().startswith(names["study"])
        for key in ("study", "site", "bus", "currency", "note", "day"):
            assert names[key] in page.locator("main").inner_text()
        assert page.locator("main img, main a, main i").count() == 0
        for figure, keys in {
            "feeder": ["site"],
            "year": ["day"],
            "voltage": ["site", "bus"],
            "pcs_circle": ["site"],
            "costs": ["currency"],
        }.items():
            for key in keys:
                assert names[key] in page.locator(f"#{figure} .plot").text_content()
        assert "to 1e3" in page.locator("#loading .ytick").all_text_contents()
        page.locator("#operation .nsewdrag").first.hover(force=True)
        for key in ("site", "currency"):
            playwright.expect(page.locator("#operation .hoverlayer")).to_contain_text(names[key])
        page.locator("#feeder .trace").nth(2).locator(".point").last.hover(force=True)
        playwright.expect(page.locator("#feeder .hoverlayer")).to_contain_text(f"Bus {names['bus']}")

        page.select_option("select", index=1)
        drawn = page.evaluate("[...document.querySelector('#voltage .plot')._fullData[1].y]")
        assert drawn == oddly_named.plot.voltage("2").data[1].y.tolist()
        assert drawn != oddly_named.plot.voltage().data[1].y.tolist()


def test_a_comparison_shows_its_variants_names_as_text(opened, comparison, searched, odd_names):
    name = odd_names["variant"]
    with opened(comparison_page(Comparison({**comparison.plans, name: searched})), 390) as page:
        assert {"2030", name} < set(page.locator("#costs .ytick").all_text_contents())
        assert name in page.locator("#convergence .legendtext").all_text_contents()
        assert name in page.locator("option").all_text_contents()
