"""Transcribe mono files with a peer, held to the bass's range.

Runs in the peers' own environment:  transcribe.py basic-pitch|pyin FILE...
For each file it prints a line of JSON: the CPU seconds, and the notes as [start, end, pitch].
"""

import contextlib
import json
import sys
import time
from functools import cache
from itertools import groupby

import librosa
import numpy as np
from scipy.ndimage import median_filter

LOWEST_HZ, HIGHEST_HZ = 27.0, 400.0


@cache
def basic_pitch_model():
    import onnxruntime
    from basic_pitch import ICASSP_2022_MODEL_PATH
    from basic_pitch.inference import Model

    model, options = Model(ICASSP_2022_MODEL_PATH), onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # idle threads would spin, and count against it
    model.model = onnxruntime.InferenceSession(str(ICASSP_2022_MODEL_PATH), options)
    return model


def basic_pitch(path):
    from basic_pitch.inference import predict

    with contextlib.redirect_stdout(sys.stderr):
        *_, notes = predict(
            path, basic_pitch_model(), minimum_frequency=LOWEST_HZ, maximum_frequency=HIGHEST_HZ
        )
    return [[float(start), float(end), int(pitch)] for start, end, pitch, *_ in notes]


def pyin(path):
    """pYIN gives a pitch for each frame. A note is a run of one semitone, cut at librosa's onsets."""
    rate, hop = 8000, 128
    audio, _ = librosa.load(path, sr=rate)
    hz, *_ = librosa.pyin(audio, fmin=LOWEST_HZ, fmax=HIGHEST_HZ, sr=rate, frame_length=1024, hop_length=hop)
    keys = median_filter(np.nan_to_num(np.round(librosa.hz_to_midi(hz))), 5)
    strength = librosa.onset.onset_strength(y=audio, sr=rate, hop_length=hop, n_fft=512, n_mels=40)
    onsets = librosa.onset.onset_detect(onset_envelope=strength, sr=rate, hop_length=hop)
    notes, first = [], 0
    for (key, _), run in groupby(
        zip(keys, np.searchsorted(onsets, np.arange(len(keys)), "right"), strict=True)
    ):
        end = first + len(list(run))
        if key and end - first >= 4:
            notes.append([first * hop / rate, end * hop / rate, int(key)])
        first = end
    return notes


peer = {"basic-pitch": basic_pitch, "pyin": pyin}[sys.argv[1]]
peer(sys.argv[2])  # loading and compiling are not counted
for path in sys.argv[3:]:
    began = time.process_time()
    notes = peer(path)
    print(json.dumps({"seconds": time.process_time() - began, "notes": notes}), flush=True)
