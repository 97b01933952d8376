"""Taking the listening test in a browser, by its labels, as a listener would."""

from support.browsing import in_background

from ampfit.listening.server import SurveyServer


def serving(workspace, port=0):
    return in_background(SurveyServer(workspace, "127.0.0.1", port))


def current_step(page, key):
    """The step's kind, its trial, and the condition behind each letter: what perfect ears would know."""
    step = page.evaluate("session.steps[session.at]")
    trial = next(trial for trial in key.page if trial.id == step["trial"])
    return step["kind"], trial, {trial.clips[code]: chr(65 + i) for i, code in enumerate(step["order"])}


def hear_all(page):
    page.wait_for_selector("button.clip:enabled")
    for key in page.eval_on_selector_all(".clip", "all => all.map(clip => clip.ariaKeyShortcuts)"):
        page.keyboard.press(key.lower())


def answer_step(page, key, scores):
    """Find the real clip and X, and rate by `scores`, which are out of 100."""
    kind, trial, letters = current_step(page, key)
    hear_all(page)
    if kind == "identify":
        page.get_by_role("radio", name=f"Clip {letters['(real)']}").press("Space")
        page.get_by_role("radio", name="Yes").press("Space")
        for condition, letter in letters.items():
            group = page.get_by_role("radiogroup", name=f"Quality of Clip {letter}")
            group.get_by_role("radio", name=str(scores[condition] // 20)).press("Space")
    elif kind == "abx":
        page.get_by_role("radio", name=f"X is {letters[trial.reference_condition]}").press("Space")
    elif kind == "mushra":
        for condition, letter in letters.items():
            page.get_by_role("slider", name=f"Score of Clip {letter}").fill(str(scores[condition]))
    return kind


def swipe(page, *points):
    """One finger, through the browser's own handling of touch. With one point, a tap."""
    screen = page.context.new_cdp_session(page)
    for kind, (x, y) in zip(["touchStart", *["touchMove"] * len(points)], points, strict=False):
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    screen.detach()


def go_on(page):
    page.locator("nav .primary").press("Enter")
