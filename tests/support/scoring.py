"""A small device and models of it whose errors are known, for tests of evaluation and the report."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from ampfit.audio.parts import Parts, Segment
from ampfit.capture.capture import Capture, Take
from ampfit.evaluation.evaluate import evaluate
from ampfit.evaluation.faults import FAULTS
from ampfit.models.linear import LinearSpec
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec
from ampfit.report.data import ModelReport, ReportData
from ampfit.training.job import CurvePoint

RATE = 24000
RESPONSE = np.float32([0, 0.6, 0.3, -0.1])


def filter_model(response=RESPONSE, bias=0.0, rate=RATE):
    weights = {"response": np.float32(response), "bias": np.float32([bias])}
    return Model(LinearSpec(taps=len(response)), weights, rate)


def whining_model(loop_gain=1.1, rate=RATE):
    """A wire beside two LSTM units that turn a quarter circle each sample, and grow by `loop_gain`."""
    spec = RecurrentSpec(cell="lstm", hidden=3, initial_state=True)
    weights = {name: np.zeros(shape, np.float32) for name, shape in spec.shapes().items()}
    weights["0.bias_ih"][:] = np.repeat([40, -40, 0, 40], 3)  # all gates open, and no memory
    weights["0.weight_hh"][[6, 7], [1, 0]] = loop_gain, -loop_gain
    weights["0.initial_hidden"][0] = 0.1
    weights["0.weight_ih"][8], weights["head.weight"][0] = 0.01, (0.01, 0, 100)
    return Model(spec, weights, rate)


def plucks(seconds, rate=RATE):
    """Bursts of noise that die away, two a second."""
    time = np.arange(round(seconds * rate)) / rate
    return np.float32(0.2 * np.random.default_rng(0).standard_normal(len(time)) * np.exp(-8 * (time % 0.5)))


def filtered(dry):
    return np.float32(lfilter(RESPONSE, 1, dry))


def parts_of(dry, wet, rate=RATE, takes=("take",), tag=None):
    """Split 60/20/20, with the test part shared among `takes`."""

    def segment(take, start, end):
        return Segment(take, dry[start:end], wet[start:end], dry[max(0, start - rate) : start], tag)

    fifth = len(dry) // 5
    borders = np.linspace(4 * fifth, len(dry), len(takes) + 1).astype(int)
    test = tuple(map(segment, takes, borders[:-1], borders[1:]))
    return Parts(rate, (segment(takes[0], 0, 3 * fifth),), (segment(takes[0], 3 * fifth, 4 * fifth),), test)


def model_report(name, model, parts, **metrics):
    """`metrics` are laid over the measured ones."""
    evaluation = evaluate(model, parts)
    evaluation.metrics.update({"times_real_time": 20.0, "training_seconds": 30.0, **metrics})
    curve = [CurvePoint(100 * n, n, 0.5 / n, 0.4 / n, 1e-3) for n in range(1, 6)]
    return ModelReport(name, evaluation, curve, {})


def with_files(model, folder, files, note=""):
    """The model's report, with these exported files. `files` has each one's bytes."""
    (folder / model.name).mkdir(parents=True)
    for name, content in files.items():
        (folder / model.name / name).write_bytes(content)
    listing = {"files": [{"file": name, "players": "some players", "note": note} for name in files]}
    return replace(model, export=listing, export_folder=folder / model.name)


def with_faults(row, *words):
    """The row of a run that was tested, and is just over the limits of these faults."""
    figures = {fault.metric: fault.limit + (1 if fault.word in words else -1) for fault in FAULTS}
    return replace(row, metrics={**row.metrics, **figures})


def report_data(parts, models, **fields):
    segments = (*parts.train, *parts.validation, *parts.test)
    takes = tuple(Take(segment.take, segment.dry, segment.wet) for segment in segments)
    capture = Capture(parts.sample_rate, takes, (), 37, response=np.pad(RESPONSE, 8), response_lead_samples=8)
    return ReportData(**{"name": "pedal", "capture": capture, "parts": parts, "models": models, **fields})
