"""From a song's audio to one instrument's notes, a chunk at a time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from ampfit.audio.signal import Samples
from ampfit.songs.inference import deep_salience, features
from ampfit.songs.inference.chunks import as_columns, chunks, resampled
from ampfit.songs.inference.features import BINS_A_SEMITONE, Activations
from ampfit.songs.inference.networks import (
    FOLD,
    LEVEL,
    ONSET,
    PRESENCE,
    SALIENCE,
    WINDOW_FRAMES,
    Layers,
    harmonic,
)
from ampfit.songs.inference.note_creation import ChordDecoder, LineDecoder
from ampfit.songs.model import SongModel
from ampfit.songs.settings import DeepSalienceSettings, HarmonicSettings
from ampfit.synth.notes import Note

CHUNK_FRAMES, MARGIN_FRAMES = 864, 80
_PASSAGE_FRAMES = 750
_SURE, _PASSAGE_SHARE = 10.0, 0.75  # the largest logit that counts; the passage's say against the window's
_DOUBT, _DECISIVENESS = 2.0, 2.0


@dataclass(frozen=True)
class Transcription:
    """The notes' pitches are whole semitones, once the song's `tuning_cents` from A 440 are taken off."""

    notes: list[Note]
    tuning_cents: float
    seconds: float


def transcribe(model: SongModel, blocks: Iterable[Samples], sample_rate: int) -> Transcription:
    """`blocks` are mono, or frames x channels, and of any sizes."""
    model = model.transcriber
    is_deep = isinstance(model.settings, DeepSalienceSettings)
    rate, hop = (deep_salience.RATE, deep_salience.HOP) if is_deep else (features.RATE, features.HOP)
    decoder = (LineDecoder if model.instrument.voices == 1 and not is_deep else ChordDecoder)(hop / rate)
    length = 0
    audio = resampled(map(as_columns, blocks), sample_rate, rate)
    for chunk in chunks(audio, CHUNK_FRAMES * hop, MARGIN_FRAMES * hop, FOLD * hop):
        own = slice(MARGIN_FRAMES, MARGIN_FRAMES - (-chunk.length // hop))
        if not chunk.is_silent:
            heard = chunk.heard(model.settings.stereo)
            decoder.add(activations(model, heard), own, length // hop, chunk.level)
        length += chunk.length
    notes, tuning = decoder.notes(length / rate)
    return Transcription(notes, 100 * tuning, length / rate)


def activations(model: SongModel, audio: Samples) -> Activations:
    """`audio` is as in `features`, but at the transcriber's own rate."""
    settings, instrument = model.settings, model.instrument
    if isinstance(settings, DeepSalienceSettings):
        salience = deep_salience.salience(settings, model.weights, deep_salience.harmonic_cqt(audio[0]))
        lowest = max(instrument.lowest, deep_salience.LOWEST)
        salience = salience[lowest - deep_salience.LOWEST : instrument.highest + 1 - deep_salience.LOWEST]
        return Activations(salience, np.zeros_like(salience), np.ones_like(salience), lowest, 1)
    assert isinstance(settings, HarmonicSettings)
    stack, bands = features.pitch_features(audio, instrument)
    return as_activations(settings, harmonic(settings, Layers(model.weights), stack[None], bands[None])[0])


def as_activations(settings: HarmonicSettings, output: Samples) -> Activations:
    """From the `harmonic` network's output."""
    output = output.swapaxes(1, 2)
    salience, onset = (expit(output[:, each]).reshape(-1, output.shape[2]) for each in (SALIENCE, ONSET))
    level = np.repeat(output[:, LEVEL], BINS_A_SEMITONE, axis=0)
    presence = _presence(output[:, PRESENCE].sum(axis=0), salience.max(axis=0)) if settings.presence else None
    first = settings.instrument.lowest - 1 / BINS_A_SEMITONE
    return Activations(salience, onset, level, first, BINS_A_SEMITONE, presence)


def _presence(votes: Samples, sounding: Samples) -> Samples:
    """The votes' mean over a training window is a logit. A doubtful window goes by the notes around it."""
    own = uniform_filter1d(votes, WINDOW_FRAMES)
    total, weight = uniform_filter1d([sounding * own.clip(-_SURE, _SURE), sounding + 1e-3], _PASSAGE_FRAMES)
    logit = own + _PASSAGE_SHARE * (total / weight - own)
    return np.asarray(expit(_DECISIVENESS * (logit - _DOUBT)))
