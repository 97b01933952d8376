"""The tables of docs/bass.md: the bass of Slakh's songs, transcribed and separated.

python benchmarks/bass_line.py SLAKH SOUNDFONT [--peers PYTHON] [--seconds 60] [--model FOLDER]

SLAKH holds songs in Slakh2100's layout. A mix is the sum of the stems that are there, without drums.
SOUNDFONT then plays the drums' MIDI, as loud as the bass. PYTHON has basic-pitch, onnxruntime and librosa.
"""

import argparse
import json
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from scipy import fft
from threadpoolctl import threadpool_limits

from ampfit.audio.files import read_blocks, read_info, read_mono, write_audio
from ampfit.formats.midi import read_midi, read_tracks
from ampfit.songs.inference.features import rms
from ampfit.songs.inference.separation import separate
from ampfit.songs.inference.transcription import transcribe
from ampfit.songs.metrics import note_metrics, sdr_db
from ampfit.songs.model import SHIPPED, load_song_model
from ampfit.songs.rendering.soundfont import open_soundfont
from ampfit.synth.notes import Note

PEER = Path(__file__).parent / "peers" / "transcribe.py"
INPUT_STEMS = ("Bass stem", "Mix", "Mix with drums")


def prepare(song, soundfont, seconds, folder):
    """The bass's notes, and a file for each of INPUT_STEMS."""
    stems, audio = yaml.safe_load((song / "metadata.yaml").read_text())["stems"], {}
    for path in sorted((song / "stems").glob("*.flac")):
        if not stems[path.stem]["is_drum"]:
            samples, rate = read_mono(path)
            audio[path.stem] = samples[: round(seconds * rate)]
    (name,) = (name for name in audio if stems[name]["inst_class"] == "Bass")
    bass, mix = audio[name], sum(audio.values())
    seconds = len(bass) / rate
    kits = [song / "MIDI" / f"{name}.mid" for name, stem in stems.items() if stem["is_drum"]]
    tracks = [replace(track, program=0, percussion=True) for kit in kits for track in read_tracks(kit)]
    drums = open_soundfont(soundfont, rate).play(tracks, seconds)
    files = [folder / f"{song.name}-{index}.wav" for index in range(len(INPUT_STEMS))]
    for file, samples in zip(files, (bass, mix, mix + drums * rms(bass) / rms(drums)), strict=True):
        write_audio(file, samples, rate)
    notes = [  # Slakh's basses sound an octave below their MIDI notes
        Note(note.start_seconds, min(note.held_seconds, seconds - note.start_seconds), round(note.pitch) - 12)
        for note in read_midi(song / "MIDI" / f"{name}.mid")
        if note.start_seconds < seconds
    ]
    return notes, files


def ours(model, files):
    for file in files:
        began = time.process_time()
        notes = transcribe(model, read_blocks(file), read_info(file).sample_rate).notes
        yield notes, time.process_time() - began


def theirs(python, peer, files):
    samples, rate = read_mono(files[0])
    write_audio(warm_up := files[0].with_name("warm-up.wav"), samples[: 2 * rate], rate)
    said = subprocess.run([python, PEER, peer, warm_up, *files], check=True, stdout=subprocess.PIPE).stdout
    for line in map(json.loads, said.splitlines()):
        yield [Note(start, end - start, pitch) for start, end, pitch in line["notes"]], line["seconds"]


def best_low_pass_sdr(bass, mix, rate):
    """Without delay, and with the corner and the order chosen knowing the answer."""
    wanted, heard = (fft.rfft(samples) for samples in (bass, mix))
    starts = np.arange(0, len(wanted), round(len(mix) / rate))  # a band for each hertz
    own, shared, whole = (
        np.add.reduceat((a * b.conj()).real.astype(float), starts)
        for a, b in ((wanted, wanted), (wanted, heard), (heard, heard))
    )
    hz, corners = starts * rate / len(mix), np.geomspace(40, 1000, 80)[:, None]
    gains = np.concatenate([1 / (1 + (hz / corners) ** (2 * order)) for order in (1, 2, 4, 8)])
    return 10 * np.log10(own.sum() / (own - 2 * gains * shared + gains**2 * whole).sum(axis=1).min())


def separation_row(model, name, stem, file):
    (bass, rate), (mix, _) = read_mono(stem), read_mono(file)
    began = time.process_time()
    part = np.concatenate([part[:, 0] for part, _ in separate(model, read_blocks(file), rate)])
    cost = (time.process_time() - began) * 60 * rate / len(mix)
    low_pass, sdr = best_low_pass_sdr(bass, mix, rate), sdr_db(bass, part)
    cells = f"{sdr_db(bass, mix):.1f} | {low_pass:.1f} | {sdr:.1f} | {sdr - low_pass:+.1f}"
    return f"| {name} | {cells} | {cost:.2f} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("slakh", type=Path)
    parser.add_argument("soundfont", type=Path)
    parser.add_argument("--peers", type=Path)
    parser.add_argument("--seconds", type=float, default=3600, help="of each song, from its start")
    parser.add_argument("--model", type=Path, default=SHIPPED)
    options = parser.parse_args()
    model = load_song_model(options.model)
    songs = sorted(path.parent for path in options.slakh.rglob("metadata.yaml"))

    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        prepared = [prepare(song, options.soundfont, options.seconds, Path(folder)) for song in songs]
        files = [file for _, own in prepared for file in own]
        truths = [notes for notes, own in prepared for _ in own]
        minutes = sum(read_info(file).seconds for file in files) / 60
        systems = {"ampfit": ours(model, files)}
        for peer in ("basic-pitch", "pyin") if options.peers else ():
            systems[peer] = theirs(options.peers, peer, files)
        print(
            f"| Frame F / onset F | {' | '.join(INPUT_STEMS)} | CPU seconds a minute |\n" + "|---" * 5 + "|"
        )
        for name, results in systems.items():
            found, seconds = zip(*results, strict=True)
            scores = [[each["frame_f"], each["onset_f"]] for each in map(note_metrics, truths, found)]
            means = np.reshape(scores, (len(songs), len(INPUT_STEMS), 2)).mean(axis=0)
            cells = " | ".join(f"{frame:.3f} / {onset:.3f}" for frame, onset in means)
            print(f"| {name} | {cells} | {sum(seconds) / minutes:.2f} |", flush=True)
        if model.separates:
            print("\n| Bass SDR, dB | The mix | Best low-pass | ampfit | Gain | CPU seconds a minute |")
            print("|---" * 6 + "|")
            for song, (_, (stem, *mixes)) in zip(songs, prepared, strict=True):
                for heard, file in zip(INPUT_STEMS[1:], mixes, strict=True):
                    print(separation_row(model, f"{song.name}, {heard.lower()}", stem, file), flush=True)


if __name__ == "__main__":
    main()
