"""The whole check of a capture: what the ingest, align and split stages would find."""

from dataclasses import dataclass
from pathlib import Path

from ampfit.capture.align.alignment import align
from ampfit.capture.findings import Finding, UnusableCapture
from ampfit.capture.ingest import ingest
from ampfit.capture.split import plan_split
from ampfit.config.base import Settings
from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings

_WORST_FIRST = ("error", "warning", "note")


class CheckSettings(Settings):
    ingest: IngestSettings = IngestSettings()
    align: AlignSettings = AlignSettings()
    split: SplitSettings = SplitSettings()


@dataclass(frozen=True)
class Verdict:
    """The dry files' rate and length, and the findings, worst first. None: an error came before it."""

    sample_rate: int | None
    seconds: float | None
    latency_samples: int | None
    takes: int
    findings: tuple[Finding, ...]

    @property
    def usable(self) -> bool:
        return all(item.severity != "error" for item in self.findings)


def check(dry: str, wet: str, root: Path, settings: CheckSettings) -> Verdict:
    sample_rate, seconds, latency_samples, takes = None, None, None, 0
    try:
        capture = ingest(dry, wet, root, settings.ingest)
        sample_rate, seconds, takes = capture.dry_file_rate, round(capture.seconds, 3), len(capture.takes)
        capture = align(capture, settings.align)
        latency_samples = capture.latency_samples
        findings = capture.findings + plan_split(capture, settings.split).findings
    except UnusableCapture as error:
        findings = error.findings
    ordered = sorted(findings, key=lambda item: _WORST_FIRST.index(item.severity))
    return Verdict(sample_rate, seconds, latency_samples, takes, tuple(ordered))
