"""Real touches, and several tabs."""

import json

import pytest
from support.commands import wait_until
from support.listening import build, device
from support.listening_page import answer_step, go_on, hear_all, swipe

SCORES = {"(real)": 100, "cnn": 80, "(7 kHz anchor)": 45, "(3.5 kHz anchor)": 20}
KINDS = ["identify", "training", "mushra", "abx", "abx"]
# A finger's path from where it lands. Thumbs move in arcs, so some scrolls set off sideways.
SCROLLS = {
    "straight": [(0, -20), (0, -60), (0, -120)],
    "slanting": [(4, -3), (14, -22), (30, -70), (40, -120)],
    "setting off sideways": [(18, -2), (26, -20), (34, -70), (40, -140)],
}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    return build(folder, [device(models=("cnn",))]), (folder / "survey/package/index.html").as_uri()


@pytest.fixture
def new_tab(browser, survey):
    """Its clock moves only when a test says so."""
    phone = browser.new_context(viewport={"width": 360, "height": 500}, has_touch=True, is_mobile=True)
    phone.clock.install(time=0)
    phone.clock.pause_at(3600)
    faults = []
    phone.on("weberror", lambda fault: faults.append(fault.error))

    def open_tab():
        page = phone.new_page()
        page.goto(survey[1])
        return page

    yield open_tab
    phone.close()
    assert not faults


def wait_a_second(page):
    page.clock.run_for(1000)


def saved(page):
    return json.loads(page.evaluate("localStorage.getItem(STORAGE_NAME)"))


def point_on(locator, across=0.5):
    locator.evaluate("node => node.scrollIntoView({block: 'center'})")
    box = locator.bounding_box()
    return box["x"] + across * box["width"], box["y"] + box["height"] / 2


def go_to(page, key, step):
    go_on(page)
    for _ in range(step):
        answer_step(page, key, SCORES)
        go_on(page)
    hear_all(page)
    wait_a_second(page)


def test_a_scroll_changes_no_score_but_a_tap_and_a_drag_do(new_tab, survey):
    page = new_tab()
    go_to(page, survey[0], KINDS.index("mushra"))
    rated, unrated = (page.get_by_role("slider", name=f"Score of Clip {letter}") for letter in "AB")
    rated.fill("100")
    before = saved(page)
    for slider, shown in ((rated, "100"), (unrated, "50")):
        for name, path in SCROLLS.items():
            x, y = point_on(slider, 0.7)
            swipe(page, (x, y), *((x + across, y + down) for across, down in path), (x + 40, y - 140))
            assert (saved(page), slider.input_value()) == (before, shown), name
    page.reload()  # which ends the scrolling
    hear_all(page)
    wait_a_second(page)

    def scores():
        step = saved(page)["steps"][KINDS.index("mushra")]
        return [step["ratings"].get(code) for code in step["order"][:2]]

    x, y = point_on(unrated, 0.25)
    swipe(page, (x, y))
    page.wait_for_selector(".rating:nth-child(3) input:not(.unrated)")
    assert scores() == [100, pytest.approx(23, abs=2)]
    swipe(page, (x, y), (x + 30, y + 3), (x + 100, y + 12), (360, y + 30))
    assert scores() == [100, 100]
    rated.press("ArrowLeft")
    assert scores() == [99, 100]


@pytest.mark.parametrize("kind", ["identify", "abx"])
@pytest.mark.services
def test_a_scroll_changes_no_choice_and_does_not_seek(new_tab, survey, kind):
    page = new_tab()
    go_to(page, survey[0], KINDS.index(kind))
    page.evaluate("transport.player.pause()")
    before = saved(page), page.evaluate("transport.player.position")
    for control in (page.get_by_role("slider", name="Position"), page.get_by_role("radio").first):
        x, y = point_on(control, 0.8)
        swipe(page, (x, y), *((x + across, y + down) for across, down in SCROLLS["slanting"]))
        assert (saved(page), page.evaluate("transport.player.position")) == before


@pytest.mark.services
def test_the_second_tap_on_next_answers_nothing_in_any_design(new_tab, survey):
    page = new_tab()
    for step, kind in enumerate(KINDS):
        wait_a_second(page)
        swipe(page, point_on(page.locator("nav .primary")))
        page.get_by_text(f"Step {step + 1} of").wait_for()
        page.wait_for_selector("button.clip:enabled")
        before = saved(page)
        page.clock.run_for(300)
        # Wherever Next was on this screen, any control of the new page may now lie there.
        for control in (page.locator("main input").last, page.locator("button.clip").last):
            swipe(page, point_on(control))
        assert (before["at"], saved(page)) == (step, before)
        assert answer_step(page, survey[0], SCORES) == kind


@pytest.mark.services
@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_second_tab_follows_the_first_and_wipes_nothing(new_tab, survey, is_frozen):
    first, second = new_tab(), new_tab()
    if is_frozen:  # as on a phone, it hears nothing of the other
        second.evaluate("removeEventListener('storage', syncWithOtherTabs)")
    go_on(first)
    for step in range(len(KINDS)):
        answer_step(first, survey[0], SCORES)
        answers = saved(first)
        wait_until(lambda: saved(second) == saved(first), "the storage to reach the other tab", seconds=30)
        if is_frozen:
            second.locator("header button").press("Enter")
        wait_a_second(second)
        assert second.evaluate("session") == saved(second) == saved(first) == answers
        assert second.inner_text(".place").startswith(f"Step {step + 1} of")
        go_on(first)
    first.reload()
    assert all(each.get("choice") or each["ratings"] for each in saved(first)["steps"][2:])
