"""The page in a real browser, with names that would do harm if they were not text."""

import json

import numpy as np

from tests.browsers import browser  # noqa: F401
from tests.sites import Site

NAMES = {
    "site": '</title><script>console.error("site")</script>',
    "detail": '"><img src=x onerror=console.error(1)> $\\frac{a$ 橋 {{ 7*7 }}',
    "curve": "</svg><b>$x_$</b>",
    "dam": "<h1>سد</h1>&amp;",
    "point": "</text><a>$\\no$",
    "rule": "<style>*{display:none}</style>",
}
SITE = """
[site]
name = {site}
[sources.logger]
path = "incoming/*"
timezone = "UTC"
[channels.{point}]
column = "s"
source = "logger"
unit = "MPa"
[details.{detail}]
channel = {point}
curve = {{ name = {curve}, range_mpa = 20, slopes = [3] }}
overrule = ["recording", "sampling", "hours", "extrapolation", "readings"]
[dams.{dam}]
type = "arch"
tensile_strength_mpa = 3
[dams.{dam}.points.{point}]
channel = {point}
face = "upstream"
position_m = [0, 10]
[alerts.{rule}]
on = "damage"
above = 0
"""


def test_it_opens_offline_and_names_stay_text(browser, tmp_path, report):  # noqa: F811
    site = Site(tmp_path / "site")
    quoted = {key: json.dumps(name, ensure_ascii=False) for key, name in NAMES.items()}
    site.path.write_text(SITE.format(**quoted), encoding="utf-8")
    seconds = np.arange(3000) / 100
    site.add("a.csv", seconds, 7 * np.sin(20 * seconds) * np.exp(-((seconds - 15) ** 2) / 9))
    site.run()
    address = report(site.path).path.as_uri()

    page, messages, requests = browser.new_page(viewport={"width": 1280, "height": 720}), [], []
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: messages.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)

    assert (messages, requests) == ([], [address])
    assert page.locator("script, img, b, body style, svg a").count() == 0
    assert page.locator("h1").all_inner_texts() == [NAMES["site"]]
    text = page.inner_text("body")
    assert all(NAMES[key] in text for key in ("detail", "curve", "dam", "point"))
    assert NAMES["point"] in page.locator("svg text").all_text_contents()
    assert page.locator("figure > svg").count() == 10
    tiles = page.locator("#summary .tiles").bounding_box()
    assert tiles["y"] + tiles["height"] < 720
    assert page.evaluate(
        "[...document.links].every(link => document.getElementById(link.hash.slice(1)))"
    )

    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.pdf().startswith(b"%PDF")
