"""Whether the settings of a capture can show what each knob does."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ampfit.capture.capture import Capture, Take
from ampfit.capture.findings import Finding, finding
from ampfit.config.knobs import Knob, Setting, Value
from ampfit.config.knobs.pairs import untested_advice
from ampfit.config.knobs.positions import clock_text


def settings_findings(capture: Capture) -> Iterator[Finding]:
    settings = [capture.takes[group[0]].setting for group in capture.by_setting]
    for knob in capture.knobs:
        if knob.width and (knob.clock or knob.words):
            yield finding("knob_order", _order(knob, [setting[knob.name] for setting in settings]))
    places = {knob.name: _places(knob, settings) for knob in capture.knobs if knob.width}
    for one, other in combinations(places, 2):
        if _follows(places[one], places[other]) or _follows(places[other], places[one]):
            message = (
                f"{one} and {other} always move together, so a model cannot tell which does what, and is "
                "right only where they agree as they did. Add settings that move one and not the other."
            )
            yield finding("knobs_together", message)
    if advice := untested_advice(capture.knobs, settings):
        yield finding("knobs_untested", advice)
    first: dict[bytes, Take] = {}
    for take in capture.takes:
        twin = first.setdefault(take.wet[:: 1 + len(take.wet) // 4099].tobytes(), take)
        if twin.setting != take.setting and np.array_equal(twin.wet, take.wet):
            message = (
                f"Take '{take.name}' has the very same wet audio as take '{twin.name}', at another setting. "
                "Unless that knob does nothing there, one was copied or exported twice. Export it again."
            )
            yield finding("same_wet", message, take.name)


def _order(knob: Knob, values: Sequence[Value]) -> str:
    """How words and clock positions were understood, and how to ask for a value between them."""
    numbers = sorted(set(map(float, values)))
    scale = clock_text if knob.clock else "{:g}".format
    order = (f"{knob.text(n)} ({scale(n)})" if knob.text(n) != scale(n) else scale(n) for n in numbers)
    return (
        f"{knob.name} is read as a knob that turns {'clockwise ' * knob.clock}through {', '.join(order)}. "
        f"A model also plays values between those, such as {knob.name}={scale(sum(numbers[:2]) / 2)}."
    )


def _places(knob: Knob, settings: Sequence[Setting]) -> NDArray[np.float64]:
    """A knob's values are ranked, so that two count as moving together along any curve."""
    travels = np.array([knob.travel(setting[knob.name]) for setting in settings])
    if not knob.positions:
        travels = np.unique(travels[:, 0], return_inverse=True)[1][:, None].astype(float)
    return np.asarray(travels - travels.mean(axis=0))


def _follows(one: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
    return bool(np.allclose(other @ np.linalg.lstsq(other, one, rcond=None)[0], one, atol=1e-6))
