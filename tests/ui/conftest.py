import pytest

from tests.conftest import WINDOW, new_tab

# Without a graphics card, each frame of an animation is costly.
_NO_ANIMATIONS = """
    const still = new CSSStyleSheet();
    still.replaceSync("*, ::before, ::after { animation-duration: 0s !important; transition-duration: 0s !important }");
    document.adoptedStyleSheets.push(still);
"""


@pytest.fixture(scope="module")
def tab(browser):
    opened = new_tab(browser)
    opened.context.add_init_script(_NO_ANIMATIONS)
    return opened


@pytest.fixture
def page(tab):
    """A file's tests share one tab, which keeps the pages' scripts compiled, and so halves the time to load one."""
    yield tab
    for other in tab.context.pages[1:]:
        other.close()
    tab.evaluate("location.origin === 'null' || [localStorage.clear(), sessionStorage.clear()]")
    with tab.expect_navigation():
        tab.evaluate("location = 'about:blank'")  # `goto` may end the tab's process
    tab.context.clear_cookies()
    tab.set_viewport_size(WINDOW)
    tab.emulate_media(media="null")
