"""Every step of a fit except training. `ampfit.fit`, the graph's stages and sweeps all call these."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Parts
from ampfit.audio.signal import Samples
from ampfit.capture.align import alignment
from ampfit.capture.capture import Capture
from ampfit.capture.checks.noise import best_esr
from ampfit.capture.findings import Finding
from ampfit.capture.ingest import ingest_recordings
from ampfit.capture.pairing import find_takes
from ampfit.capture.split import PART_NAMES, Split, cut_parts, left_out_settings, plan_split
from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings
from ampfit.config.knobs import described, listed
from ampfit.config.project import Signals
from ampfit.evaluation.baseline import linear_baseline
from ampfit.evaluation.evaluate import Evaluation, evaluate
from ampfit.formats.load import play_file
from ampfit.formats.midi import read_midi
from ampfit.models.family import NetworkSpec, Spec
from ampfit.models.model import Model
from ampfit.progress import OnProgress, Progress, ignore
from ampfit.synth.chain import apply_chain
from ampfit.synth.source import render_source
from ampfit.text import counted

_PROBES = ("silence", "hot_input", "aliasing")


@dataclass(frozen=True)
class Prepared:
    """A capture, ready to train on. `baseline` has the metrics of the filter that a network must beat."""

    capture: Capture
    split: Split
    parts: Parts
    data_hash: str
    baseline: dict[str, float]

    @property
    def seconds(self) -> dict[str, float]:
        rate = self.parts.sample_rate
        return {name: sum(len(s.dry) for s in getattr(self.parts, name)) / rate for name in PART_NAMES}

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.capture.findings + self.split.findings


def ingest(signals: Signals, settings: IngestSettings, home: Path) -> Capture:
    """Read the recordings, or play the dry signal through the simulated device."""
    if signals.are_recorded:
        return ingest_recordings(signals, Path() if home == Path.cwd() else home, settings)
    # Simulated takes go through files, so that they are ingested exactly as recordings are.
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, dry, rate in _dry_takes(signals, settings, home):
            wet = apply_chain(dry, rate, signals.chain, home, play_file)
            write_audio(folder / "dry" / f"{name}.wav", dry, rate)
            write_audio(folder / "wet" / f"{name}.wav", wet, rate)
        mono = settings.model_copy(update={"dry_channel": None, "wet_channel": None})
        return ingest_recordings(Signals(dry="dry", wet="wet"), folder, mono)


def describe(capture: Capture) -> str:
    takes = counted(len(capture.takes), "take")
    knobs = f", at {len(capture.by_setting)} settings of {listed(capture.knobs)}" if capture.knobs else ""
    return f"{takes}, {capture.seconds:.1f} s at {capture.sample_rate} Hz{knobs}"


def align(
    capture: Capture, settings: AlignSettings, name: str = "", on_progress: OnProgress = ignore
) -> Capture:
    """Remove the latency, and check the pair."""
    aligned = alignment.align(capture, settings)
    latency = aligned.latency_samples or 0
    side = f" (the wet signal was {'early' if latency < 0 else 'late'})" if latency else ""
    on_progress(Progress(name, f"latency {latency} samples{side}"))
    _report(aligned.findings, name, on_progress)
    return aligned


def split(
    aligned: Capture, settings: SplitSettings, name: str = "", on_progress: OnProgress = ignore
) -> Prepared:
    plan = plan_split(aligned, settings)
    parts = cut_parts(aligned, plan)
    data = Prepared(aligned, plan, parts, _data_hash(parts), linear_baseline(parts))
    train, validation, test = data.seconds.values()
    on_progress(
        Progress(name, f"{train:.1f} s to train on, {validation:.1f} s to validate, {test:.1f} s to test")
    )
    if left_out := "; ".join(described(each, aligned.knobs) for each in left_out_settings(aligned, plan)):
        on_progress(Progress(name, f"left out of training, to test on: {left_out}"))
    _report(plan.findings, name, on_progress)
    return data


def score(
    model: Model, data: Prepared, recipe: Mapping[str, Any], trained: Mapping[str, float]
) -> Evaluation:
    """Evaluate on the test part, and add what a verdict must know of the recording and the training.

    `trained` is the training's metrics. Its validation ESR stands, since the model may have learnt that part.
    """
    evaluation = evaluate(model, data.parts)
    metrics = {
        **evaluation.metrics,
        **data.baseline,
        "latency_samples": data.capture.latency_samples or 0,
        **_recording_metrics(data),
        **_training_metrics(model.spec, recipe, trained.get("training_steps", 0)),
        **trained,
    }
    if model.match and "validation_esr" in trained:
        metrics["matched_validation_esr"] = trained["validation_esr"]
    return replace(evaluation, metrics=metrics)


def _recording_metrics(data: Prepared) -> dict[str, float]:
    codes = {finding.code for finding in data.capture.findings if finding.severity == "warning"}
    metrics = {f"warning_{code}": 1.0 for code in sorted(codes)}
    if "noisy" in codes:
        metrics["noise_esr"] = best_esr(data.capture.takes, data.capture.sample_rate)
    if data.capture.repeatability_esr is not None:
        metrics["repeatability_esr"] = data.capture.repeatability_esr
    if any(finding.code == "standard_reamp" for finding in data.split.findings):
        metrics["standard_reamp"] = 1.0
    return metrics | {"training_audio_seconds": data.seconds["train"]}


def _training_metrics(spec: Spec, recipe: Mapping[str, Any], steps: float) -> dict[str, float]:
    """The effort and loss weights, which the verdict's advice reads. Empty if no steps were taken."""
    networks = [each for each in spec.walk() if isinstance(each, NetworkSpec) and not each.controls()]
    standard = [network.defaults().steps for network in networks]
    if not (standard and steps):
        return {}
    training, loss = recipe["training"], recipe["loss"]
    has_own_budget = any(training.get(key) for key in ("steps", "epochs", "max_seconds"))
    metrics = {
        "training_effort": steps / max(standard) if has_own_budget else training["effort"],
        "training_teachers": training.get("teachers"),
        **{f"loss_{term}": loss.get(term) for term in _PROBES},
    }
    return {name: float(value) for name, value in metrics.items() if value}


def _report(findings: Iterable[Finding], name: str, on_progress: OnProgress) -> None:
    for item in findings:
        on_progress(Progress(name, f"{item.severity} [{item.code}] {item.message}", item.code))


def _dry_takes(signals: Signals, settings: IngestSettings, home: Path) -> Iterator[tuple[str, Samples, int]]:
    if source := signals.source:
        yield source.instrument, render_source(source, home, read_midi), source.sample_rate
    for path in find_takes(signals.dry, home) if signals.dry else ():
        yield path.stem, *read_mono(path, settings.dry_channel)


def _data_hash(parts: Parts) -> str:
    digest = hashlib.sha256(str(parts.sample_rate).encode())
    if parts.knobs:
        digest.update(json.dumps([knob.model_dump() for knob in parts.knobs]).encode())
    for part in (parts.train, parts.validation, parts.test, *([parts.left_out] if parts.knobs else [])):
        if parts.knobs:
            digest.update(json.dumps([(dict(one.setting), one.repeats) for one in part]).encode())
        digest.update(str([len(segment.dry) for segment in part]).encode())
        for segment in part:
            digest.update(segment.dry.tobytes())
            digest.update(segment.wet.tobytes())
    return digest.hexdigest()[:16]
