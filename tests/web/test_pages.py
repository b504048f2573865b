"""The pages in headless Chromium."""

from datetime import datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.web.bridges import PEAK_MPA, PEAK_S, bridge

NAME = '</title><img src=x onerror="console.error(1)"> {{ 7*7 }}'
NOTE = '<a href="https://example.org">$x$</a></script>'
PEAK = datetime.fromisoformat("2024-05-01T00:00:00Z") + timedelta(seconds=PEAK_S)


@pytest.fixture
def page(browser):
    """A page that must log nothing, and ask nothing of another host."""
    page, messages = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: messages.append(str(error)))
    page.on("request", lambda it: it.url.startswith("http://127.0.0.1:") or messages.append(it.url))
    page.set_default_timeout(120_000)
    yield page
    assert messages == []


def drawn(page):
    """Wait for the plot, and return the first signal's times and highest values."""
    page.wait_for_selector('#plot[aria-busy="false"]')
    return page.locator("#plot").evaluate("plot => [plot.data[2].x, plot.data[2].y]")


def test_dragging_from_the_whole_record_down_to_one_peak(page, dashboard, tmp_path):
    page.goto(f"{dashboard(bridge(tmp_path).path).base_url}/sites/mill-road/trace")
    for _ in range(3):
        times, highest = drawn(page)
        assert max(highest) == PEAK_MPA
        # Where the drawn line is highest on the screen.
        x, y = page.locator("#plot").evaluate(
            """(plot, time) => {
                const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
                return [box.left + plot._fullLayout.xaxis.d2p(time), box.top + box.height / 2];
            }""",
            times[highest.index(PEAK_MPA)],
        )
        before = page.url
        page.mouse.move(x - 50, y)
        page.mouse.down()
        page.mouse.move(x + 50, y, steps=3)
        page.mouse.up()
        page.wait_for_url(lambda url, before=before: url != before)
    times, highest = drawn(page)
    assert times[highest.index(PEAK_MPA)] == "2024-05-01 01:56:40.500000" and len(times) < 30
    assert "each drawn" in page.inner_text("#span")
    view = parse_qs(urlsplit(page.url).query)
    assert datetime.fromisoformat(view["from"][0]) < PEAK < datetime.fromisoformat(view["to"][0])

    page.select_option("#add", "t")
    page.reload()
    assert drawn(page) == [times, highest] and page.locator("#chosen button").count() == 2
    with page.expect_download() as download:
        page.click("#csv")
    assert len(download.value.path().read_text().splitlines()) == 1 + 2 * len(times)
    page.go_back()
    page.wait_for_selector("#chosen button:disabled")


def test_from_all_sites_to_an_alert_s_trace_and_acknowledging_it(page, dashboard, tmp_path):
    site = bridge(tmp_path, NAME, NOTE)
    page.set_viewport_size({"width": 375, "height": 740})
    page.goto(str(dashboard(site.path).base_url))

    def looks_right():
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        assert NAME in page.inner_text("body") and not page.locator("img, svg a").count()

    looks_right()
    page.click(".sites h2 a")
    assert (
        "There is 1 open alert" in page.inner_text("#summary")
        and page.locator("figure > svg").count()
    )
    looks_right()
    page.click("nav >> text=Alerts")
    looks_right()
    address = page.locator(".alerts a").evaluate("link => link.href")
    page.go_back()
    page.click("#summary >> text=A stress range")
    assert page.url == address
    times, highest = drawn(page)
    assert max(highest) == PEAK_MPA and len(times) < 400
    page.fill("#acknowledge input", NOTE)
    page.click("#acknowledge button")
    assert (
        page.inner_text("#alert-note") == NOTE and page.inner_text("#alert-state") == "acknowledged"
    )
    assert [(a["acknowledged"], a["note"]) for a in site.status()["alerts"]] == [(True, NOTE)]
    drawn(page)
    page.click("button >> text=All")
    page.wait_for_selector("#marks >> text=Note")
    assert NOTE in page.inner_text("#marks")
    looks_right()


def test_a_page_follows_a_run_and_says_when_it_cannot(browser, dashboard, tmp_path):
    site, page = bridge(tmp_path), browser.new_page()
    page.set_default_timeout(120_000)
    page.clock.install()
    page.goto(f"{dashboard(site.path).base_url}/sites/mill-road/alerts")
    site.add("b.csv", range(20_000, 20_004), [0.0, 400, 0, 5], t=[1.0] * 4)
    site.run()
    page.clock.fast_forward(16_000)
    page.wait_for_selector(".alerts >> text=/range of 4\\d\\d MPa/")
    page.route("**/change", lambda route: route.abort())
    page.clock.fast_forward(16_000)
    assert "does not answer" in page.locator("#offline:visible").inner_text()
