"""The pages in headless Chromium, opened from files."""

import pytest

from tests.report import examples
from tests.report.examples import KINDS, LABEL

pytestmark = pytest.mark.slow

CLIPPED_LABELS = """() => [...document.querySelectorAll(".grid text")].filter((text) => {
    const own = text.getBoundingClientRect(), frame = text.closest("svg").getBoundingClientRect();
    return own.left < frame.left - 1 || own.right > frame.right + 1 || own.top < frame.top - 1;
}).map((text) => text.textContent)"""


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a report, and afterwards asserts that it asked for nothing else and raised no complaint."""
    tab, events, file = browser.new_page(), [], tmp_path / "report.html"
    for name in ("console", "pageerror", "dialog"):
        tab.on(name, lambda event: events.append(str(event)))
    tab.on("request", lambda request: events.append(request.url))

    def open_report(kind):
        file.write_text(examples.page(kind), encoding="utf-8")
        tab.goto(file.as_uri())
        return tab

    yield open_report
    tab.close()
    assert events == [file.as_uri()]


@pytest.mark.parametrize("kind", KINDS)
def test_a_page_fits_a_phone_and_paper_and_clips_no_label(visit, kind):
    tab = visit(kind)
    assert tab.evaluate(CLIPPED_LABELS) == []
    for media, width in (("screen", 360), ("print", 690)):
        tab.emulate_media(media=media)
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width


def test_a_switch_hides_its_model_in_every_figure_and_no_other(visit):
    tab = visit("fit")
    switches = tab.get_by_label(LABEL, exact=True)
    own = f'[data-series="{switches.first.get_attribute("value")}"]'

    def shown(selector):
        return tab.eval_on_selector_all(selector, "all => all.filter(e => e.getClientRects().length).length")

    before, everything = shown(own), shown("[data-series]")
    assert 10 < before < everything
    matrix = tab.locator(".grid").first
    picture = matrix.screenshot()
    switches.first.uncheck()
    assert matrix.screenshot() != picture
    assert (shown(own), shown("[data-series]")) == (0, everything - before)
    assert not any(each.is_checked() for each in switches.all())
    switches.last.check()
    assert shown(own) == before


def test_printing_unfolds_the_details_for_the_while(visit):
    tab = visit("sweep")
    folded = tab.locator("details:not([open])")
    count = folded.count()
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert folded.count() == 0 < count
    tab.evaluate("dispatchEvent(new Event('afterprint'))")
    assert folded.count() == count
