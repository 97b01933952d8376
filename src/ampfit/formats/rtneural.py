"""RTNeural's JSON, as AIDA-X plays it: out_gain * (network(x) + in_skip * x), with x = in_gain * input."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.knobs import Value, described, middle
from ampfit.formats.base import (
    ExportJob,
    ImportJob,
    ModelFile,
    ModelFormat,
    UnsupportedModel,
    check_supported,
    host_rate,
    widened,
)
from ampfit.formats.fields import Fields, count, damaged, is_number, numbers, sample_rate, unsupported
from ampfit.formats.knobs import LiveKnobs, from_inputs
from ampfit.formats.listing import Written
from ampfit.formats.metadata import aidax_metadata
from ampfit.models.engine import play
from ampfit.models.family import check_playable
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

AIDAX_SIZES = (8, 12, 16, 20, 24, 32, 40, 64, 80)
SMALL_PEDAL_UNITS = 16
KNOBS = ("PARAM1", "PARAM2")
SETTINGS = (
    "AIDA-X starts with its cabinet on: for the captured sound, turn that off, and leave the levels and tone "
    "knobs at 0 dB. It also dulls the input's top octave, until ANTIALIASING is set to 0 in the host's list "
    "of parameters (the window has no such knob)."
)
_NOTABLE_DB = 3
MUTE_DB = -90.0  # AIDA-X takes a gain at or below this as silence


def write(model: Model, job: ExportJob) -> Written:
    live, metadata = LiveKnobs(model, job.fixed), aidax_metadata(job.title, job.gear, job.validation_esr)
    if legend := live.legend(KNOBS):
        metadata["knobs"] = f"{legend} {job.gear.knobs or ''}".strip()
    document = rtneural_document(model, {**metadata, **job.extra_metadata}, job.fixed)
    players = "AIDA-X" if document["in_skip"] or legend else "AIDA-X, NeuralAudio and RTNeural"
    difference = job.write_json(FORMAT, document, live.trials())
    needs = [legend, _on_loading(live, job.audio)] if legend else []
    needs += [host_rate(players, model.sample_rate), SETTINGS]
    if (hidden := document["layers"][0]["shape"][-1]) > SMALL_PEDAL_UNITS:
        needs.append(f"A small pedal may not keep up with {hidden} units: train with model=lstm_aidax_small.")
    return Written(job.file(FORMAT), players, difference, needs=tuple(needs))


def _on_loading(live: LiveKnobs, audio: Samples) -> str:
    names = "PARAM1 starts" if live.width == 1 else "PARAM1 and PARAM2 start"
    lowest, centre = (float(play(live.at(each), audio).std()) + 1e-9 for each in ({}, middle(live.knobs)))
    level_db = 20 * math.log10(lowest / centre)
    level = f", {abs(level_db):.0f} dB {'louder' if level_db > 0 else 'quieter'} than the middle setting"
    at_first = described(live.lowest, live.knobs) + level * (abs(level_db) >= _NOTABLE_DB)
    return (
        f"{names} at 0, so you first hear {at_first}. "
        "AIDA-X's window has no PARAM knob: use the host's list of parameters, or a MOD pedal's interface."
    )


def rtneural_document(
    model: Model, metadata: Mapping[str, Any] | None = None, fixed: Mapping[str, Value] = {}
) -> dict[str, Any]:
    live = LiveKnobs(model, fixed)
    live.check("AIDA-X", len(KNOBS), "lstm_aidax")
    spec = _fitting_spec(live.at({}))
    hidden = min(size for size in AIDAX_SIZES if size >= spec.hidden)
    weights = widened(spec, live.weights(), hidden)
    matrices = [weights["0.weight_ih"].T, weights["0.weight_hh"].T]
    biases = np.stack([weights["0.bias_ih"], weights["0.bias_hh"]])
    cell = [*matrices, biases.sum(0)] if spec.cell == "lstm" else [*map(_swap_gates, [*matrices, biases])]
    # The skip path has no gain of its own, so the output gain sets its level and the head makes up for that.
    gain = spec.skip_gain or 1.0
    dense = [weights["head.weight"].T / gain, weights["head.bias"] / gain]
    return {
        "in_shape": [None, None, 1 + live.width],
        "in_skip": int(spec.skip_gain != 0),
        "in_gain": 0.0,
        "out_gain": 20 * math.log10(gain),
        "samplerate": model.sample_rate,
        "metadata": {**(metadata or {}), "samplerate": model.sample_rate},
        "layers": [_layer(spec.cell, hidden, cell), _layer("dense", 1, dense)],
    }


def _fitting_spec(model: Model) -> RecurrentSpec:
    spec = model.spec
    if not isinstance(spec, RecurrentSpec):
        raise UnsupportedModel("AIDA-X plays only an LSTM or a GRU. Train with model=lstm_aidax.")
    too_large, too_faint = spec.hidden > AIDAX_SIZES[-1], 0 < spec.skip_gain <= 10 ** (MUTE_DB / 20)
    check_supported(
        (spec.layers > 1, "AIDA-X plays one layer", "model=lstm_aidax"),
        (spec.initial_state, "AIDA-X stores no initial state", "model=lstm_aidax"),
        (too_large, f"AIDA-X plays at most 80 units, not {spec.hidden}", "model.hidden=80"),
        (spec.skip_gain < 0, "AIDA-X cannot invert the input that it adds to the output", "model.skip=false"),
        (too_faint, "AIDA-X mutes a skip path under -90 dB", "model.skip=false"),
    )
    return spec


def _layer(kind: str, size: int, weights: list[Samples]) -> dict[str, Any]:
    arrays = [each.tolist() for each in weights]
    return {"type": kind, "activation": "", "shape": [None, None, size], "weights": arrays}


def _swap_gates(columns: Samples) -> Samples:
    """A GRU's gates: PyTorch has reset first, and RTNeural has update first."""
    first, second, candidate = np.split(columns, 3, axis=-1)
    return np.concatenate([second, first, candidate], axis=-1)


def read(job: ImportJob) -> ModelFile:
    document = job.document
    knobs = count(document.items("in_shape")[-1], "in_shape") - 1
    if knobs > len(KNOBS):
        raise unsupported(f"{knobs} knob inputs (AIDA-X has {len(KNOBS)})")
    *cells, dense = (Fields(layer, "layers") for layer in document.items("layers"))
    in_gain, out_gain = _gain(document, "in_gain"), _gain(document, "out_gain")
    spec = _read_spec(cells, dense, skip_gain=_skip(document) * in_gain * out_gain)
    check_playable(spec)
    weights: dict[str, Samples] = {}
    for layer, cell in enumerate(cells):
        weights |= _read_cell(spec, layer, cell, 0 if layer else knobs)
    head, bias = _arrays(dense, (spec.hidden, 1), (1,))
    weights["0.weight_ih"][:, 0] *= np.float32(in_gain)
    weights |= {"head.weight": head.T * np.float32(out_gain), "head.bias": bias * np.float32(out_gain)}
    model = from_inputs(spec, weights, KNOBS[:knobs], _read_rate(document))
    return ModelFile(model, metadata=document.metadata)


def _read_spec(cells: list[Fields], dense: Fields, skip_gain: float) -> RecurrentSpec:
    kinds = [str(layer.get("type")) for layer in (*cells, dense)]
    if set(kinds[:-1]) not in ({"lstm"}, {"gru"}) or kinds[-1] not in ("dense", "time-distributed-dense"):
        raise unsupported(f"the layers {', '.join(kinds)!r:.60} (not LSTM or GRU, then one dense layer)")
    if dense.get("activation", "") not in ("", "linear"):
        raise unsupported("an activation after the dense layer")
    sizes = [count(cell.items("shape")[-1], "shape") for cell in cells]
    if len(set(sizes)) > 1:
        raise unsupported("recurrent layers of different sizes")
    cell: Literal["lstm", "gru"] = "lstm" if kinds[0] == "lstm" else "gru"
    return RecurrentSpec(cell=cell, hidden=sizes[0], layers=len(cells), skip_gain=skip_gain)


def _read_cell(spec: RecurrentSpec, layer: int, cell: Fields, knobs: int) -> dict[str, Samples]:
    rows, inputs = spec.shapes()[f"{layer}.weight_ih"]
    inputs += knobs
    if spec.cell == "lstm":
        from_input, from_state, bias = _arrays(cell, (inputs, rows), (spec.hidden, rows), (rows,))
        biases = np.stack([bias, np.zeros_like(bias)])
    else:
        from_input, from_state, biases = map(
            _swap_gates, _arrays(cell, (inputs, rows), (spec.hidden, rows), (2, rows))
        )
    return {
        f"{layer}.weight_ih": from_input.T.copy(),
        f"{layer}.weight_hh": from_state.T.copy(),
        f"{layer}.bias_ih": biases[0],
        f"{layer}.bias_hh": biases[1],
    }


def _arrays(layer: Fields, *shapes: tuple[int, ...]) -> list[Samples]:
    values = layer.items("weights")
    if len(values) != len(shapes):
        raise damaged(f"a layer has {len(values)} weight arrays, not {len(shapes)}")
    return [numbers(value, "weights", shape) for value, shape in zip(values, shapes, strict=True)]


def _skip(document: Fields) -> int:
    value = document.get("in_skip", 0)
    if value is True:
        raise damaged("'in_skip' is true, which AIDA-X plays as 0 though 1 was surely meant")
    if value not in (0, 1):
        raise unsupported(f"in_skip {value!r:.40}")
    return int(value)


def _gain(document: Fields, key: str) -> float:
    gain_db = document.number(key, 0.0)
    if gain_db > 200:
        raise damaged(f"'{key}' is {gain_db:g} dB")
    return float(10 ** (gain_db / 20)) if gain_db > MUTE_DB else 0.0


def _read_rate(document: Fields) -> int:
    """AIDA-X's trainer writes the rate into the metadata, at times as text."""
    rate = document.metadata.get("samplerate")
    if isinstance(rate, str) and rate.isdecimal():
        rate = float(rate)
    return sample_rate(rate if is_number(rate) else document.values.get("samplerate"))


FORMAT = ModelFormat(".aidax", "RTNeural JSON", read, write, marker="in_shape")
