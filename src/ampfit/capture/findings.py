"""What the check says about a capture. Codes are stable; docs/findings.md lists them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from ampfit.errors import AudioError
from ampfit.text import first_few

Severity = Literal["error", "warning", "note"]

SEVERITIES: dict[str, Severity] = {
    "unreadable": "error",
    "stereo": "error",
    "not_finite": "error",
    "silent": "error",
    "too_short": "error",
    "identical": "error",
    "unrelated": "error",
    "unpaired": "warning",
    "weak_match": "warning",
    "little_audio": "warning",
    "low_bits": "warning",
    "lossy": "warning",
    "truncated": "warning",
    "clipped": "warning",
    "swapped": "warning",
    "clock_drift": "warning",
    "latency_jump": "warning",
    "partly_unrelated": "warning",
    "dropout": "warning",
    "latency_too_long": "warning",
    "time_varying": "warning",
    "long_memory": "warning",
    "takes_disagree": "warning",
    "setting_changed": "warning",
    "bleed": "warning",
    "noisy": "warning",
    "unrepeatable": "warning",
    "only_sweeps": "warning",
    "gated": "warning",
    "knobs_together": "warning",
    "same_wet": "warning",
    "knob_order": "note",
    "skipped": "note",
    "guessed_sides": "note",
    "knobs_untested": "note",
    "resampled": "note",
    "dc_offset": "note",
    "latency_differs": "note",
    "repeated_passage": "note",
    "standard_reamp": "note",
    "long_rests": "note",
}
_MOST_NAMED = 8


@dataclass(frozen=True)
class Finding:
    """`message` stands alone: the place, the likely cause and the remedy. `seconds` counts into the take."""

    code: str
    severity: Severity
    message: str
    take: str | None = None
    seconds: float | None = None


def finding(code: str, message: str, take: str | None = None, seconds: float | None = None) -> Finding:
    return Finding(
        code, SEVERITIES[code], message, take, None if seconds is None else round(float(seconds), 2)
    )


class UnusableCapture(AudioError):
    """Raised when a finding is an error. It carries every finding so far, warnings included."""

    def __init__(self, findings: Iterable[Finding]) -> None:
        self.findings = tuple(findings)
        super().__init__(self.findings)

    def __str__(self) -> str:
        first, *others = (item.message for item in self.findings if item.severity == "error")
        return f"{first} `ampfit check` lists {len(others)} more." if others else first


def raise_on_error(findings: Iterable[Finding]) -> None:
    findings = tuple(findings)
    if any(item.severity == "error" for item in findings):
        raise UnusableCapture(findings)


def merge_repeated(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """A warning or note that three or more takes share becomes one finding, which names them all."""
    findings, merged = tuple(findings), []
    for item in findings:
        alike = [one for one in findings if one.code == item.code and one.take and one.severity != "error"]
        others = [name for name in dict.fromkeys(one.take for one in alike) if name != item.take]
        if item not in alike or len(others) < 2:
            merged.append(item)
        elif item is alike[0]:
            named = first_few([f"'{name}'" for name in others], _MOST_NAMED)
            merged.append(replace(item, message=f"{item.message} The same goes for {named}."))
    return tuple(merged)


def clock(seconds: float) -> str:
    """A time as a DAW shows it: 1:07.3."""
    minutes, tenths = divmod(round(max(seconds, 0) * 10), 600)
    return f"{minutes}:{tenths / 10:04.1f}"
