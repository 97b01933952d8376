"""GuitarML's Proteus JSON: PyTorch's layout, always one LSTM of 40 units with skip, at 44.1 kHz."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ampfit.config.knobs import Value, described, middle
from ampfit.formats.base import (
    ExportJob,
    ImportJob,
    ModelFile,
    ModelFormat,
    UnsupportedModel,
    check_supported,
    widened,
)
from ampfit.formats.fields import numbers, sample_rate, unsupported
from ampfit.formats.knobs import INPUTS, LiveKnobs, from_inputs
from ampfit.formats.listing import Written
from ampfit.models.family import check_playable
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

HIDDEN, SAMPLE_RATE = 40, 44100
# Proteus multiplies the input by 2.5 times Gain, and the output by Master.
SETTINGS = (
    "Proteus starts with its cabinet on and Master at half. For the captured sound: cabinet off, {knobs}, "
    "tone knobs centred."
)
# With a knob model, Gain is the knob and the input gets a fixed boost. NeuralPi has both knobs, and no boost.
KNOBS, BOOST = ("Gain", "Master"), 1.5
LOWEST_MASTER = 0.05  # below it, the file would be dangerously loud at the player's default


def _their_key(name: str) -> str:
    layer, weight = name.split(".")
    return f"lin.{weight}" if layer == "head" else f"rec.{weight}_l{layer}"


def write(model: Model, job: ExportJob) -> Written:
    live = LiveKnobs(model, job.fixed)
    document, master = proteus_document(model, job.fixed), _master(live)
    if job.extra_metadata:  # such as credits. Proteus reads only the keys that it knows
        document["metadata"] = dict(job.extra_metadata)
    difference = job.write_json(FORMAT, document, live.trials(master))
    needs = [SETTINGS.format(knobs="Gain at 0.4, Master full")]
    if live.width:
        level = "full" if master == 1 else f"at {master:.2g}"
        (knob,) = live.knobs
        start = "between the two" if knob.positions else f"at {described(middle(live.knobs), live.knobs)}"
        needs = [
            f"{live.legend(KNOBS)} It starts halfway, {start}.",
            SETTINGS.format(knobs=f"Master {level}"),
        ]
    return Written(job.file(FORMAT), "GuitarML Proteus", difference, needs=tuple(needs))


def _master(live: LiveKnobs) -> float:
    """The skip path adds the boosted input. So the file is louder than the model, and Master undoes that."""
    spec = live.at({}).spec
    return spec.skip_gain / BOOST if live.width and isinstance(spec, RecurrentSpec) else 1.0


def proteus_document(model: Model, fixed: Mapping[str, Value] = {}) -> dict[str, Any]:
    live = LiveKnobs(model, fixed)
    live.check("Proteus", 1, "lstm_proteus")
    spec, master = live.at({}).spec, _master(live)
    if not isinstance(spec, RecurrentSpec):
        raise UnsupportedModel(
            "Proteus plays only an LSTM. Train with model=lstm_proteus ingest.sample_rate=44100."
        )
    if not live.width and spec.skip_gain == BOOST:  # an imported file, at one setting of its knob
        raise UnsupportedModel(
            "Proteus boosts the input only for a live knob. Export with no --knob, and turn Gain."
        )
    rate = model.sample_rate
    wrong_skip = not LOWEST_MASTER <= master <= 1 if live.width else spec.skip_gain != 1
    check_supported(
        (spec.layers > 1 or spec.initial_state, "Proteus plays one layer from rest", "model=lstm_proteus"),
        (spec.cell != "lstm", "Proteus has no GRU", "model.cell=lstm"),
        (spec.hidden > HIDDEN, f"Proteus plays 40 units, not {spec.hidden}", "model.hidden=40"),
        (wrong_skip, "Proteus adds the input at its own level", "model.skip=true model.unity_skip=true"),
        (rate != SAMPLE_RATE, f"Proteus runs at 44100 Hz, not {rate}", "ingest.sample_rate=44100"),
    )
    weights = live.weights()
    if live.width:
        weights[INPUTS][:, 0] /= BOOST
        weights |= {name: weights[name] / np.float32(master) for name in ("head.weight", "head.bias")}
    return {
        "model_data": {
            "model": "SimpleRNN",
            "input_size": 1 + live.width,
            "skip": 1,
            "output_size": 1,
            "unit_type": "LSTM",
            "num_layers": 1,
            "hidden_size": HIDDEN,
            "bias_fl": True,
        },
        "state_dict": {_their_key(name): w.tolist() for name, w in widened(spec, weights, HIDDEN).items()},
    }


def read(job: ImportJob) -> ModelFile:
    """Also reads the other sizes, and the GRUs, that the same trainer writes, as for NeuralPi."""
    data, state = job.document.section("model_data"), job.document.section("state_dict")
    knobs = data.count("input_size") - 1
    if knobs > len(KNOBS):
        raise unsupported(f"{knobs} knob inputs (GuitarML's players have {len(KNOBS)} at most)")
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
    shapes = spec.shapes()
    shapes[INPUTS] = shapes[INPUTS][0], 1 + knobs
    weights = {
        name: numbers(state.get(_their_key(name), absent.get(name)), _their_key(name), shape)
        for name, shape in shapes.items()
    }
    if (knobs, spec.cell, spec.hidden, spec.layers) == (1, "lstm", HIDDEN, 1):
        weights[INPUTS][:, 0] *= BOOST
        spec = spec.model_copy(update={"skip_gain": spec.skip_gain * BOOST})
    rate = sample_rate(data.get("sample_rate", SAMPLE_RATE))
    return ModelFile(from_inputs(spec, weights, KNOBS[:knobs], rate), metadata=job.document.metadata)


FORMAT = ModelFormat(".json", "Proteus JSON", read, write, marker="model_data")
