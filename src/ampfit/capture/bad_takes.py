"""A few unusable takes among good ones are left out, so that they do not stop a whole capture."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ampfit.capture.capture import Capture, Take
from ampfit.capture.findings import Finding, UnusableCapture
from ampfit.capture.knobs.values import narrowed

_FAULTS_OF_ONE_TAKE = ("unrelated", "silent", "too_short", "identical", "stereo")


def without_bad_takes(capture: Capture, findings: Sequence[Finding]) -> Capture:
    """Leave out the takes that have an error in `findings`, and turn those errors into warnings.

    Raises UnusableCapture if the fault is probably the whole capture's, or if too little would be left.
    """
    if not (errors := [item for item in findings if item.severity == "error"]):
        return capture
    good = tuple(take for take in capture.takes if take.name not in {item.take for item in errors})
    # False starts are common. Many takes with another fault point to wrong cables or a wrong pairing.
    suspect = {item.take for item in errors if item.code != "too_short"}
    if not (
        all(item.code in _FAULTS_OF_ONE_TAKE and item.take for item in errors)
        and len(good) >= max(len(suspect), 1)
        and (not capture.knobs or _count_settings(good) > 1)
    ):
        raise UnusableCapture(findings)
    warnings = (
        replace(item, severity="warning", message=f"{item.message} This take is left out; the rest are used.")
        for item in errors
    )
    knobs = narrowed(capture.knobs, [take.setting for take in good])
    return replace(capture, takes=good, knobs=knobs, findings=(*capture.findings, *warnings))


def _count_settings(takes: Iterable[Take]) -> int:
    return len({tuple(take.setting.values()) for take in takes})
