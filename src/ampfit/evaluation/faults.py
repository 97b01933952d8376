"""Which figures of behaviour.py a player would hear, and the words for them. docs/metrics.md says why."""

from collections.abc import Mapping
from dataclasses import dataclass

BOOST_DB = 12.0
LINGERING_DB = -30.0


@dataclass(frozen=True)
class Fault:
    """Heard when `metric` is over `limit`. The ranking multiplies the model's error by `handicap`.

    `word` fits a table, `verb` follows the model's name, and `detail` is a sentence around the figure.
    `term` is the key of the loss that works against it.
    """

    metric: str
    limit: float
    handicap: float
    word: str
    verb: str
    detail: str
    term: str

    def is_audible(self, metrics: Mapping[str, float]) -> bool:
        return metrics.get(self.metric, self.limit) > self.limit


FAULTS = (  # the worst first
    Fault(
        "idle_noise_db",
        limit=-60.0,
        handicap=4,  # it is there whenever the player stops
        term="silence",
        word="whine",
        verb="whines when you stop playing",
        detail="On silence it makes a sound of its own, at {:+.0f} dB against the playing level.",
    ),
    Fault(
        "excess_dc_db",
        limit=-40.0,
        handicap=2,
        term="silence",
        word="DC",
        verb="thumps when switched in",
        detail="On silence it puts out DC that the device does not, at {:+.0f} dB against the playing level.",
    ),
    Fault(
        "aliasing_db",
        limit=-20.0,
        handicap=2,
        term="aliasing",
        word="aliasing",
        verb="adds stray tones to high notes",
        detail="On high test tones its aliasing is {:.0f} dB. Listen to high bends.",
    ),
    Fault(
        "hot_overshoot_db",
        limit=3.0,
        handicap=2,
        term="hot_input",
        word="spikes",
        verb="gets too loud with a boost in front",
        detail=f"With {BOOST_DB:.0f} dB more input, it peaks {{:.0f}} dB over what the device would reach.",
    ),
    Fault(
        "hot_shortfall_db",
        limit=3.0,
        handicap=2,
        term="hot_input",
        word="chokes",
        verb="chokes with a boost in front",
        detail=f"With {BOOST_DB:.0f} dB more input, it is {{:.0f}} dB quieter than the device would be.",
    ),
    Fault(
        "recovery_error_db",
        limit=LINGERING_DB,
        handicap=2,
        term="silence",
        word="sticks",
        verb="does not recover from an overload",
        detail="Long after a hot burst it still plays wrongly, at {:+.0f} dB against the playing level.",
    ),
)


def audible_faults(metrics: Mapping[str, float]) -> tuple[Fault, ...] | None:
    """None for a run whose behaviour was not measured: it is neither sound nor faulty."""
    if any(fault.metric not in metrics for fault in FAULTS):
        return None
    return tuple(fault for fault in FAULTS if fault.is_audible(metrics))
