"""Files that people take for models, and that ampfit cannot play. The refusal says what each is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

_OWN_PLAYER = (
    "To copy its sound, play a dry recording through its own player, and run `ampfit fit` on the pair"
)
_EXPORT_IT = "Export it from its trainer as a .nam file, or as JSON for AIDA-X or Proteus"

_BY_KEYS = {
    ("residual_channels", "variables"): f"a WaveNet for GuitarML's SmartAmp or SmartPedal. {_OWN_PLAYER}",
    ("conv1d", "lstm", "dense"): f"a Keras model for GuitarML's SmartAmpPro. {_OWN_PLAYER}",
    ("class_name", "config"): f"a Keras network without its weights. {_EXPORT_IT}",
    ("net", "optimizer"): "the settings of NAM's trainer. Name the .nam file that it wrote",
    ("files", "skipped"): "the list of an export. Name one of the files beside it",
}
_BY_SUFFIX = {
    (".ckpt", ".pt", ".pth"): f"a PyTorch checkpoint, which could run code when opened. {_EXPORT_IT}",
    (".h5", ".keras"): f"a Keras model. {_EXPORT_IT}",
    (".onnx",): f"an ONNX model. {_EXPORT_IT}",
    (".namb",): "a NAM model packed for a pedal. Name the .nam file that it was made from",
    (".txp", ".txm"): f"a TONEX preset or tone model. {_OWN_PLAYER}",
    (".kipr",): f"a Kemper profile. {_OWN_PLAYER}",
    (".hlx",): f"a Line 6 Helix preset. {_OWN_PLAYER}",
    (".syx",): f"a MIDI dump, such as a Fractal preset. {_OWN_PLAYER}",
    (".mp3", ".ogg", ".m4a"): "a recording. Check the order of the arguments: the model comes first",
}
_BY_START = {
    (b"pk\x03\x04", b"rar!", b"7z\xbc\xaf", b"\x1f\x8b"): "an archive. Unpack it, and name a model in it",
    (b"<!doctype html", b"<html"): "a web page, saved in the place of a model. Download the raw file",
    (b"version https://git-lfs",): "a Git LFS pointer to a model. Download the file itself",
}


def recognised(path: Path, start: bytes, document: Mapping[str, Any]) -> str | None:
    """What the file is, and then the remedy. `document` is its JSON, if it has any."""
    found = [
        *(words for keys, words in _BY_KEYS.items() if document.keys() >= set(keys)),
        *(words for suffixes, words in _BY_SUFFIX.items() if path.suffix.lower() in suffixes),
        *(words for starts, words in _BY_START.items() if start.lstrip().lower().startswith(starts)),
    ]
    return found[0] if found else None
