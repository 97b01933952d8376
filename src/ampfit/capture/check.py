"""The whole check of a capture: what the ingest, align and split stages would find."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ampfit.capture.align.alignment import align
from ampfit.capture.capture import Capture
from ampfit.capture.findings import Finding, UnusableCapture, merge_repeated
from ampfit.capture.split import left_out_settings, plan_split
from ampfit.config.base import Settings
from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings
from ampfit.config.knobs import Setting

_WORST_FIRST = ("error", "warning", "note")


class CheckSettings(Settings):
    ingest: IngestSettings = IngestSettings()
    align: AlignSettings = AlignSettings()
    split: SplitSettings = SplitSettings()


@dataclass(frozen=True)
class Checked:
    """The dry files' rate and length, and the findings, worst first. None: an error came before it."""

    sample_rate: int | None = None
    seconds: float | None = None
    latency_samples: int | None = None
    takes: int = 0
    findings: tuple[Finding, ...] = ()
    left_out: tuple[Setting, ...] = ()
    repeatability_esr: float | None = None

    @property
    def usable(self) -> bool:
        return all(item.severity != "error" for item in self.findings)


def check_capture(
    ingest: Callable[[IngestSettings], Capture], settings: CheckSettings, has_knobs: bool
) -> Checked:
    checked = Checked()  # filled in step by step, so that an error keeps what was learnt before it
    try:
        ingested = ingest(settings.ingest)
        checked = Checked(ingested.dry_file_rate, round(ingested.seconds, 3), takes=len(ingested.takes))
        capture = align(ingested, settings.align)
        used = tuple(
            take for take in ingested.takes if any(take.name == piece.name for piece in capture.takes)
        )
        seconds = round(replace(ingested, takes=used).seconds, 3)
        checked = Checked(capture.dry_file_rate, seconds, capture.latency_samples, len(used))
        checked = replace(checked, repeatability_esr=capture.repeatability_esr)
        split = plan_split(capture, settings.split)
        checked = replace(checked, left_out=left_out_settings(capture, split))
        findings = capture.findings + split.findings
    except UnusableCapture as error:
        findings = merge_repeated(error.findings) if has_knobs else error.findings
    return replace(checked, findings=tuple(sorted(findings, key=lambda f: _WORST_FIRST.index(f.severity))))
