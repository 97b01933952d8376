"""A capture on its way from recordings, or a simulated device, to parts."""

import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Parts
from ampfit.audio.signal import Samples
from ampfit.capture.capture import Capture
from ampfit.capture.knobs.table import write_table
from ampfit.capture.pairing import find_takes
from ampfit.capture.split import PART_NAMES, Split, cut_parts, plan_split
from ampfit.config.capture import IngestSettings, SplitSettings
from ampfit.config.project import Signals


@dataclass(frozen=True)
class Prepared:
    """`baseline` holds the metrics of the linear filter that every network must beat."""

    capture: Capture
    split: Split
    parts: Parts
    data_hash: str
    baseline: dict[str, float]

    @property
    def seconds(self) -> dict[str, float]:
        rate = self.parts.sample_rate
        return {name: sum(len(s.dry) for s in getattr(self.parts, name)) / rate for name in PART_NAMES}


def read_signals(signals: Signals, settings: IngestSettings, home: Path) -> Capture:
    from ampfit.capture.ingest import ingest, ingest_recordings

    if signals.are_recorded:
        return ingest_recordings(signals, Path() if home == Path.cwd() else home, settings)
    from ampfit.formats.load import play_file
    from ampfit.synth.chain import apply_chain

    # Simulated takes go through files, so that they are ingested exactly as recordings are.
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, dry, rate in _dry_takes(signals, settings, home):
            wet = apply_chain(dry, rate, signals.chain, home, play_file)
            write_audio(folder / "dry" / f"{name}.wav", dry, rate)
            write_audio(folder / "wet" / f"{name}.wav", wet, rate)
        mono = settings.model_copy(update={"dry_channel": None, "wet_channel": None})
        return ingest("dry", "wet", folder, mono)


def prepare(aligned: Capture, settings: SplitSettings) -> Prepared:
    from ampfit.evaluation.baseline import linear_baseline

    split = plan_split(aligned, settings)
    parts = cut_parts(aligned, split)
    return Prepared(aligned, split, parts, _data_hash(parts), linear_baseline(parts))


def save_takes(capture: Capture, folder: Path) -> None:
    names = [re.sub(r"[/\\]", "_", take.name) for take in capture.takes]
    if capture.knobs:
        named = zip(names, capture.takes, strict=True)
        write_table(folder / "settings.csv", [(f"dry/{n}.wav", f"wet/{n}.wav", t.setting) for n, t in named])
    for name, take in zip(names, capture.takes, strict=True):
        write_audio(folder / "dry" / f"{name}.wav", take.dry, capture.sample_rate)
        write_audio(folder / "wet" / f"{name}.wav", take.wet, capture.sample_rate)


def _dry_takes(signals: Signals, settings: IngestSettings, home: Path) -> Iterator[tuple[str, Samples, int]]:
    from ampfit.formats.midi import read_midi
    from ampfit.synth.source import render_source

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
