"""GuitarML's Proteus JSON: PyTorch's layout, always one LSTM of 40 units with skip, at 44.1 kHz."""

from typing import Any

import numpy as np

from ampfit.formats.base import (
    ExportJob,
    ImportJob,
    Misfit,
    ModelFile,
    ModelFormat,
    Written,
    check_fit,
    widened,
)
from ampfit.formats.fields import numbers, sample_rate, unsupported
from ampfit.models.family import check_playable
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

HIDDEN, SAMPLE_RATE = 40, 44100
# Proteus multiplies the input by 2.5 times Gain, and the output by Master.
SETTINGS = "For the captured sound in Proteus: cabinet off, Gain at 0.4, Master full, tone knobs centred."


def _their_key(name: str) -> str:
    layer, weight = name.split(".")
    return f"lin.{weight}" if layer == "head" else f"rec.{weight}_l{layer}"


def write(model: Model, job: ExportJob) -> Written:
    difference = job.write_json(FORMAT.file, proteus_document(model), {1.0: model})
    return Written(FORMAT.file, "GuitarML Proteus", difference, needs=(SETTINGS,))


def proteus_document(model: Model) -> dict[str, Any]:
    spec = model.spec
    if not isinstance(spec, RecurrentSpec):
        raise Misfit("Proteus plays only an LSTM. Train with model=lstm_proteus ingest.sample_rate=44100.")
    check_fit(
        (spec.layers > 1 or spec.initial_state, "Proteus plays one layer from rest", "model=lstm_proteus"),
        (spec.cell != "lstm", "Proteus has no GRU", "model.cell=lstm"),
        (spec.hidden > HIDDEN, f"Proteus plays 40 units, not {spec.hidden}", "model.hidden=40"),
        (
            spec.skip_gain != 1,
            "Proteus adds the input at its own level",
            "model.skip=true model.unity_skip=true",
        ),
        (
            model.sample_rate != SAMPLE_RATE,
            f"Proteus runs at 44100 Hz, not {model.sample_rate}",
            "ingest.sample_rate=44100",
        ),
    )
    return {
        "model_data": {
            "model": "SimpleRNN",
            "input_size": 1,
            "skip": 1,
            "output_size": 1,
            "unit_type": "LSTM",
            "num_layers": 1,
            "hidden_size": HIDDEN,
            "bias_fl": True,
        },
        "state_dict": {
            _their_key(name): w.tolist() for name, w in widened(spec, model.weights, HIDDEN).items()
        },
    }


def read(job: ImportJob) -> ModelFile:
    """Also reads the other sizes, and the GRUs, that the same trainer writes."""
    data, state = job.document.section("model_data"), job.document.section("state_dict")
    if data.count("input_size") != 1:
        raise unsupported("knob inputs (a conditioned model)")
    if data.get("unit_type") not in ("LSTM", "GRU") or data.get("model", "SimpleRNN") != "SimpleRNN":
        raise unsupported("a network that is neither an LSTM nor a GRU")
    spec = RecurrentSpec(
        cell=data.get("unit_type").lower(),
        hidden=data.count("hidden_size"),
        layers=data.count("num_layers", 1),
        skip_gain=float(data.flag("skip", True)),
    )
    check_playable(spec)
    absent = {} if data.flag("bias_fl", True) else {"head.bias": np.zeros(1).tolist()}
    weights = {
        name: numbers(state.get(_their_key(name), absent.get(name)), _their_key(name), shape)
        for name, shape in spec.shapes().items()
    }
    return ModelFile(Model(spec, weights, sample_rate(data.get("sample_rate", SAMPLE_RATE))))


FORMAT = ModelFormat("proteus.json", "Proteus JSON", read, write, marker="model_data")
