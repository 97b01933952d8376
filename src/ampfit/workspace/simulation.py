"""A capture whose device is a chain of effects or models."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.signal import Samples
from ampfit.capture.capture import Capture
from ampfit.capture.ingest import ingest
from ampfit.capture.pairing import find_takes
from ampfit.config.capture import IngestSettings
from ampfit.config.project import Signals
from ampfit.formats.load import play_file
from ampfit.formats.midi import read_midi
from ampfit.synth.chain import apply_chain
from ampfit.synth.source import render_source


def simulate(signals: Signals, settings: IngestSettings, home: Path) -> Capture:
    """The takes go through files, so that they are ingested exactly as recordings are."""
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, dry, rate in _dry_takes(signals, settings, home):
            write_audio(folder / "dry" / f"{name}.wav", dry, rate)
            write_audio(
                folder / "wet" / f"{name}.wav", apply_chain(dry, rate, signals.chain, home, play_file), rate
            )
        return ingest(
            "dry", "wet", folder, settings.model_copy(update={"dry_channel": None, "wet_channel": None})
        )


def _dry_takes(signals: Signals, settings: IngestSettings, home: Path) -> Iterator[tuple[str, Samples, int]]:
    if signals.source:
        dry = render_source(signals.source, home, read_midi)
        yield signals.source.instrument, dry, signals.source.sample_rate
    for path in find_takes(signals.dry, home) if signals.dry else ():
        yield path.stem, *read_mono(path, settings.dry_channel)
