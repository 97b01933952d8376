"""Plays every model and every exported file of the current workspace, and saves the samples."""

import sys
from pathlib import Path

import numpy as np

import ampfit

dry, sample_rate = ampfit.read_mono("recordings/dry.wav")
paths = [*Path().glob("models/amp/*"), *Path().glob("sweeps/*/amp/*/model")]
exported = [*Path().glob("exports/amp/*/*"), *Path().glob("sweeps/*/amp/*/exports/*")]
paths += [path for path in exported if path.name != "export.json" and path.suffix != ".txt"]
played = {}
for path in paths:
    model = ampfit.load_model(path)
    played[path.as_posix()] = ampfit.play(model, dry[:24_000], sample_rate)
    played[f"{path.as_posix()} as played"] = ampfit.play(model, dry[:24_000], sample_rate, as_played=True)
np.savez(sys.argv[1], **played)
