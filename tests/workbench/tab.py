"""Use the workbench in a browser, as an engineer does."""

from contextlib import closing, contextmanager

from playwright.sync_api import expect

expect.set_options(timeout=90_000)


class Tab:
    def __init__(self, page):
        self.page = page

    def idle(self):
        """Until no request and no job is under way."""
        for _ in range(2):
            self.page.wait_for_timeout(60)
            expect(self.page.locator('[aria-busy="true"], #running:not(:empty)')).to_have_count(0)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.idle()

    def go(self, view):
        self.page.get_by_role("link", name=view, exact=True).click()
        self.page.locator("#view > *").first.wait_for()
        self.idle()

    def drag(self, use, start, stop):
        """From one share of the time axis to another."""
        self.page.get_by_label(use, exact=True).check()
        self.idle()
        box = self.page.locator("#trends .nsewdrag").first.bounding_box()
        self.page.mouse.move(box["x"] + start * box["width"], box["y"] + 20)
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + stop * box["width"], box["y"] + 21, steps=4)
        self.page.mouse.up()
        self.idle()

    def open_pair(self, number):
        self.page.locator(".pair").nth(number).click()
        self.page.locator("dialog .main-svg").first.wait_for()

    def text(self, selector):
        return " ".join(self.page.locator(selector).all_inner_texts())


@contextmanager
def opened(browser, address, width=1366, height=768):
    """Afterwards it asserts that the pages asked no other server for anything, and that no script failed."""
    with closing(browser.new_context(viewport={"width": width, "height": height})) as context:
        page, faults, own = context.new_page(), [], address.partition("?")[0]
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: "422" in message.text or faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(address)
        (tab := Tab(page)).idle()
        yield tab
        assert faults == []
