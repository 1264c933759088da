"""What a person does on the pages, and what they see."""

from urllib.parse import parse_qsl, urlsplit

from playwright.sync_api import expect

AWKWARD = "[x](y) <b>z</b> =1+1"
CHART = ".st-key-watch-chart .bw-chart"

expect.set_options(timeout=30_000)


def query(page):
    return dict(parse_qsl(urlsplit(page.url).query))


def settle(page):
    """Until the page has been at rest for a moment. What is clicked during a rerun may be replaced under the mouse."""
    page.evaluate("window.busyAt = performance.now()")
    page.wait_for_function(
        """() => {
            const resting = document.querySelector("[data-test-script-state=notRunning]");
            if (!resting || document.querySelector("[data-stale=true]")) window.busyAt = performance.now();
            return performance.now() - (window.busyAt ??= performance.now()) > 250;
        }"""
    )


def choose(page, label, option):
    settle(page)
    page.get_by_role("combobox", name=label).click()
    page.get_by_role("combobox", name=label).fill(option)
    page.get_by_role("option", name=option, exact=True).click()
    page.get_by_role("combobox", name=label).blur()


def press(scope, name):
    settle(getattr(scope, "page", scope))
    scope.get_by_role("button", name=name).first.click()


def answer_dialog(page, button, **fields):
    dialog = page.get_by_role("dialog")
    dialog.wait_for()
    settle(page)
    for label, text in fields.items():
        dialog.get_by_role("textbox", name=label).fill(text)
    dialog.get_by_role("button", name=button, exact=True).click()


def open_tab(page, name):
    settle(page)
    page.locator(".bw-tabs").get_by_role("link", name=name).click()
    expect(page.locator(".bw-tabs [aria-current]")).to_contain_text(name)


def row(page, text):
    return page.locator(".bw-table tbody tr", has_text=text)


def drag_across(page, chart, start, end):
    """From one share of the top strip's width to another."""
    strip = page.locator(f"{chart} .nsewdrag").first
    strip.hover()
    box = strip.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + box["height"] / 2, steps=4)
    page.mouse.up()


def drawn(page, expression):
    """Evaluates JavaScript on `plot`, the watch's chart, once that is there."""
    page.locator(f"{CHART} .nsewdrag").first.wait_for()
    return page.locator(CHART).evaluate(f"plot => {expression}")


def assert_no_markup_from_names(page):
    expect(page.get_by_test_id("stException")).to_have_count(0)
    assert page.locator("a[href='y'], a[href$='/y']").count() == 0
    assert page.locator("b, strong, tspan").get_by_text("z", exact=True).count() == 0
