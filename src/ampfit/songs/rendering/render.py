"""Songs rendered from MIDI files, with their stems and the true notes of one instrument's part."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.formats.midi import read_tracks
from ampfit.formats.midi_events import read_beats
from ampfit.songs.rendering import arranging
from ampfit.songs.rendering.arranging import Arrangement, notes_of
from ampfit.songs.rendering.band import Band
from ampfit.songs.rendering.sampler import Recordings
from ampfit.songs.rendering.soundfont import SoundFont, open_soundfont
from ampfit.songs.rendering.styles import STYLES
from ampfit.songs.settings import BASS, InstrumentSettings, RenderSettings
from ampfit.songs.song import Song, Stem, write_song
from ampfit.synth.filters import amplitude
from ampfit.synth.notes import Note, transposed

_LONGEST_SECONDS = 1200.0
_ENVELOPE_SECONDS = 0.025
_FADED_DB, _INAUDIBLE_DB = -30.0, -32.0  # below the note's own peak, and below the usual note's

Take = tuple[list[Note], Samples, dict[Stem, Samples]]  # the part's notes, its sound alone, and the stems


def render_songs(
    midis: Sequence[Path],
    folder: Path,
    settings: RenderSettings,
    instrument: InstrumentSettings = BASS,
    recordings: Recordings = Recordings(),  # noqa: B008  (it is frozen)
) -> Iterator[Song]:
    """Each take of each file, in a folder of its own. A take depends on the file's name, not on its place."""
    rate = settings.sample_rate
    fonts = [open_soundfont(Path(path), rate) for path in settings.soundfonts]
    for number, path in enumerate(midis):
        if not (tracks := read_tracks(path)):
            raise FormatError(f"{path}: holds no notes. Remove it, or export it again with its tracks.")
        whole = arranging.as_written(tracks, read_beats(path), instrument)
        length = max(note.end_seconds for note in notes_of(tracks)) + 0.5
        seconds = min(length, settings.seconds or _LONGEST_SECONDS)
        for index in range(settings.takes):
            random = np.random.default_rng(
                [settings.seed, zlib.crc32(path.stem.encode(errors="replace")), index]
            )
            if settings.varied:
                take = arranging.varied(whole, instrument, seconds, settings.speeds, random)
                take = STYLES[settings.style](take, random) if len(take.beats) > 1 else take
                notes, dry, stems = _varied(take, Band(fonts, recordings, instrument, rate, seconds, random))
            else:
                take = arranging.excerpt(whole, seconds, random)
                notes, dry, stems = _as_written(take, fonts[int(random.integers(len(fonts)))], seconds)
            peak = max(float(np.abs(stem).max()) for stem in (*stems.values(), sum(stems.values())))
            stems = {name: stem * np.float32(0.9 / max(peak, 1e-6)) for name, stem in stems.items()}
            notes = _audible(notes, dry, rate)
            yield write_song(folder / f"{number:04}-{index}", path.stem, rate, notes, stems, take.beats)


def _as_written(take: Arrangement, font: SoundFont, seconds: float) -> Take:
    part, drums, rest = (font.play(tracks, seconds) for tracks in (take.part, take.drums, take.rest))
    sounding = [replace(t, notes=transposed(t.notes, font.transposition(t.program))) for t in take.part]
    return notes_of(sounding), part, {"part": part, "drums": drums, "rest": rest}


def _varied(take: Arrangement, band: Band) -> Take:
    dry, stems = band.play(take)
    stereo = {name: np.column_stack([mid + side, mid - side]) for name, (mid, side) in stems.items()}
    return notes_of(take.part), dry, stereo


def _audible(notes: Sequence[Note], part: Samples, sample_rate: int) -> list[Note]:
    """A note ends where it has faded, though its key is still down. One that made no sound is left out."""
    step = round(_ENVELOPE_SECONDS * sample_rate)
    envelope = np.maximum.reduceat(np.abs(part), np.arange(0, len(part), step))
    firsts = [int(note.start_seconds * sample_rate / step) for note in notes]
    spans = [
        envelope[first : int(note.end_seconds * sample_rate / step) + 1]
        for note, first in zip(notes, firsts, strict=True)
    ]
    peaks = [float(span.max(initial=0)) for span in spans]
    least = max(amplitude(_INAUDIBLE_DB) * float(np.median(peaks or [0])), 1e-6)
    kept = []
    for note, first, span, peak in zip(notes, firsts, spans, peaks, strict=True):
        if peak > least:
            faded = (
                (first + int(np.flatnonzero(span > amplitude(_FADED_DB) * peak)[-1]) + 1) * step / sample_rate
            )
            kept.append(replace(note, held_seconds=min(note.held_seconds, faded - note.start_seconds)))
    return kept
