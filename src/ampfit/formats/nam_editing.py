"""Changes to a `.nam` file as JSON, which keep all that ampfit does not understand."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ampfit.errors import ConfigError, FormatError
from ampfit.files import write_text
from ampfit.formats.fields import Fields, count, is_number
from ampfit.formats.load import read_json
from ampfit.formats.nam import Document
from ampfit.formats.nam_layers import head_of

GAIN = "output_gain_db"  # in the metadata: all that `add_gain` has added


def read_nam(path: Path) -> Document:
    """Of any version and architecture."""
    if path.is_dir() or "architecture" not in (document := read_json(path)):
        raise FormatError(f"{path}: is not a .nam file. `ampfit export` or `ampfit bake` makes one.")
    return document


def write_nam(path: Path, document: Document) -> None:
    write_text(path, json.dumps(document, separators=(",", ":")))


def sizes_of(document: Document) -> list[Document]:
    """The models in a container. Any other file is its only size."""
    config = document.get("config")
    entries = config.get("submodels") if isinstance(config, dict) else None
    models = (entry.get("model") for entry in entries if isinstance(entry, dict)) if entries else ()
    return [model for model in models if isinstance(model, dict)] or [document]


def metadata_of(document: Document) -> dict[str, Any]:
    return dict(Fields(document, "file").metadata)


def set_metadata(document: Document, changes: Mapping[str, object]) -> None:
    """In each size too, since players differ in which they read. None takes a key out."""
    for value in changes.values():
        if re.search("[\ud800-\udfff]", str(value)):  # NAM Core would refuse the whole file
            raise ConfigError(f"{value!a:.60} is not valid text. Type it in a terminal that uses UTF-8.")
    for part in _parts(document):
        changed = metadata_of(part) | dict(changes)
        part["metadata"] = {k: value for k, value in changed.items() if value is not None or k not in changes}


def add_gain(document: Document, decibels: float) -> None:
    """To a file that ampfit can play. Its calibration still gives the device's own voltage."""
    if not decibels:
        return
    for size in sizes_of(document):
        last = _output_layer(Fields(size, "model"))
        size["weights"][last] = [weight * 10 ** (decibels / 20) for weight in size["weights"][last]]
    for part in _parts(document):
        part["metadata"] = metadata = {GAIN: 0.0} | metadata_of(part)
        for key, sign in {GAIN: 1, "loudness": 1, "output_level_dbu": -1}.items():
            if is_number(metadata.get(key)):
                metadata[key] = round(metadata[key] + sign * decibels, 3)


def _parts(document: Document) -> Iterator[Document]:
    yield document
    yield from (size for size in sizes_of(document) if size is not document)


def _output_layer(model: Fields) -> slice:
    """Its weights and bias. A WaveNet's last number, its scale, stays: A2's fast path depends on it."""
    config, architecture = model.section("config"), model.get("architecture")
    if architecture == "Linear":
        return slice(None)
    if architecture != "WaveNet":
        return slice(-config.count("hidden_size" if architecture == "LSTM" else "channels") - 1, None)
    array = Fields(config.items("layers")[-1], "layers")
    outputs, kernel, bias = head_of(array)
    mixer = array.section("head1x1", {})
    inputs = array.count("bottleneck", array.count("channels"))
    inputs = mixer.count("out_channels") if mixer.flag("active", False) else inputs
    if "head" in config:
        *earlier, last = config.section("head").items("kernel_sizes")
        inputs = config.section("head").count("channels") if earlier else outputs
        kernel, bias = count(last, "kernel_sizes"), True
    return slice(-inputs * kernel - bias - 1, -1)
