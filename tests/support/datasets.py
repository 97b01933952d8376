"""Tiny data sets on disk. Each song's bass plays plain tones, at the pitch that its notes should have."""

import numpy as np
import soundfile
import yaml

from ampfit.formats.midi import write_midi
from ampfit.songs.datasets.ingest import ingest
from ampfit.songs.datasets.settings import DatasetSettings
from ampfit.songs.song import open_song
from ampfit.synth.notes import Note

RATE, SECONDS = 8000, 4


def line(seed):
    pitches = np.random.default_rng(seed).integers(30, 45, 3)
    return [Note(1 + index, 0.8, int(pitch)) for index, pitch in enumerate(pitches)]


def tones(notes):
    samples, time = np.zeros(SECONDS * RATE), np.arange(round(0.8 * RATE)) / RATE
    for note in notes:
        harmonics = (np.sin(2 * np.pi * n * note.hz * time) * np.exp(-n * time) / n for n in range(1, 13))
        samples[round(note.start_seconds * RATE) :][: len(time)] += 0.25 * sum(harmonics)
    return samples


def noise(seed):
    return 0.05 * np.random.default_rng(seed).standard_normal(SECONDS * RATE)


def write(path, samples):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, RATE, "PCM_24")


def recorded(folder, count=3):
    for seed in range(count):
        write(folder / f"mixes/{seed}.wav", tones(line(seed)) + noise(seed))
        write(folder / f"bass/{seed}.flac", tones(line(seed)))
        write_midi(folder / f"midi/{seed}.mid", line(seed))
    return {"audio": "mixes", "stems": "bass", "midi": "midi"}


def slakh_song(folder, seed, uuid=None, programs=(33, 0)):
    """S00 is the bass, written an octave above its sound. The drums come last."""
    stems = [tones(line(seed)), *(noise(seed + 100 * index) for index in range(len(programs)))]
    tracks = [{"program_num": p, "is_drum": p == 128, "audio_rendered": True} for p in (*programs, 128)]
    for index, stem in enumerate(stems):
        write(folder / f"stems/S0{index}.flac", stem)
        write_midi(
            folder / f"MIDI/S0{index}.mid", [Note(n.start_seconds, 0.8, n.pitch + 12) for n in line(seed)]
        )
    write(folder / "mix.flac", sum(stems))
    metadata = {"UUID": uuid or f"{seed}e5", "stems": {f"S0{i}": track for i, track in enumerate(tracks)}}
    (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))


def ingested(home, **settings):
    """The index, and the songs by name."""
    index = ingest("set", DatasetSettings(**{"sample_rate": RATE} | settings), home, home / "out")
    songs = (open_song(home / "out" / entry.folder) for entry in index.songs)
    return index, {song.name: song for song in songs}
