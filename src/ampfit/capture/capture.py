"""A capture in memory and on disk."""

import hashlib
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.capture.findings import Finding
from ampfit.config.knobs import Knob, Setting
from ampfit.errors import FormatError
from ampfit.files import read_document, write_document, written_aside

_KIND = "ampfit-capture"
_VERSION = 4  # 2 added cuts, 3 knobs, and 4 the repeatability
_SIDES = ("dry", "wet")
# Stored as they are. Earlier versions lack some, which then take their defaults.
_TAKE_KEYS = ("name", "tag", "start_samples", "latency_samples", "setting", "file", "recording")
_CAPTURE_KEYS = (
    "sample_rate",
    "dry_file_rate",
    "latency_samples",
    "response_lead_samples",
    "repeatability_esr",
)
_PROBE_STRIDE = 65_537


@dataclass(frozen=True)
class Take:
    """Once aligned, `dry` and `wet` are equally long and begin `start_samples` into the dry recording.

    A take that was cut at a latency jump becomes several, under one name. With knobs, it has a `setting`,
    the wet `file` as the user would name it, and a `recording` that takes of the very same dry audio share.
    """

    name: str
    dry: Samples
    wet: Samples
    tag: str | None = None
    start_samples: int = 0
    latency_samples: int | None = None
    setting: Setting = field(default_factory=dict)
    file: str = ""
    recording: str = ""


@dataclass(frozen=True)
class Capture:
    """Latencies are None before alignment, and count at `dry_file_rate`; all else counts at `sample_rate`.

    `latency_samples` is the one that most of the audio has. `response` is the aligned pair's impulse
    response, whose sample `response_lead_samples` is at lag zero. `repeatability_esr` is between the two wet
    recordings of a repeated passage, if there is one.
    """

    sample_rate: int
    takes: tuple[Take, ...]
    findings: tuple[Finding, ...] = ()
    latency_samples: int | None = None
    dry_file_rate: int = 0  # 0: the same as `sample_rate`
    response: Samples = field(default_factory=lambda: np.zeros(0, np.float32))
    response_lead_samples: int = 0
    knobs: tuple[Knob, ...] = ()
    repeatability_esr: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dry_file_rate", self.dry_file_rate or self.sample_rate)

    @property
    def seconds(self) -> float:
        return sum(len(take.dry) for take in self.takes) / self.sample_rate

    @property
    def by_setting(self) -> list[list[int]]:
        """The indices of the takes at each setting, as the settings first appear."""
        groups: dict[object, list[int]] = {}
        for index, take in enumerate(self.takes):
            groups.setdefault(tuple(take.setting.values()), []).append(index)
        return list(groups.values())


def save_capture(capture: Capture, folder: Path, cut_from: tuple[Capture, Path] | None = None) -> None:
    """Write capture.json, and the takes end to end in dry.npy and wet.npy.

    `cut_from` is a loaded capture and its folder. Audio that is only a cut of that one's is not stored again.
    """
    takes = [{key: getattr(take, key) for key in _TAKE_KEYS} for take in capture.takes]
    for side in _SIDES:
        whole, own = [getattr(take, side) for take in cut_from[0].takes] if cut_from else [], []
        for take, entry in zip(capture.takes, takes, strict=True):
            entry[f"{side}_samples"] = len(getattr(take, side))
            if place := _place_in(whole, getattr(take, side)):
                entry[f"{side}_cut"] = place
            else:
                own.append(getattr(take, side))
        _save_joined(own, folder / f"{side}.npy")
    source = cut_from and {
        "folder": Path(os.path.relpath(cut_from[1], folder)).as_posix(),
        "digest": _digest(cut_from[0], stride=1),  # so that this file changes whenever its audio does
        "probe": _digest(cut_from[0], _PROBE_STRIDE),
    }
    body = {
        **{key: getattr(capture, key) for key in _CAPTURE_KEYS},
        "takes": takes,
        "findings": [asdict(item) for item in capture.findings],
        "response": [float(f"{value:.6g}") for value in capture.response],
        "cut_from": source,
        "knobs": [knob.model_dump(mode="json") for knob in capture.knobs],
    }
    write_document(folder / "capture.json", _KIND, _VERSION, body)


def load_capture(folder: Path) -> Capture:
    """The takes' audio is memory-mapped and read-only."""
    document = read_document(folder / "capture.json", _KIND, _VERSION)
    try:
        entries, whole = document["takes"], None
        if source := document.get("cut_from"):
            whole = load_capture(Path(os.path.normpath(folder / source["folder"])))
            if _digest(whole, _PROBE_STRIDE) != source["probe"]:
                raise FormatError(f"{folder}: was cut from other audio than is there now. Run `dvc repro`.")
        drys, wets = (_load_side(folder, side, entries, whole) for side in _SIDES)
        return Capture(
            takes=tuple(
                Take(dry=dry, wet=wet, **_stored(entry, _TAKE_KEYS))
                for dry, wet, entry in zip(drys, wets, entries, strict=True)
            ),
            findings=tuple(Finding(**item) for item in document["findings"]),
            response=np.array(document["response"], np.float32),
            knobs=tuple(Knob(**knob) for knob in document.get("knobs", ())),
            **_stored(document, _CAPTURE_KEYS),
        )
    except (OSError, EOFError, LookupError, TypeError, ValueError) as error:
        raise FormatError(f"{folder}: this capture is damaged. Run `dvc repro` to restore it.") from error


def _stored(entry: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: entry[key] for key in keys if key in entry}


def _place_in(signals: list[Samples], cut: Samples) -> list[int] | None:
    """Which of the signals `cut` is a view of, and from which sample."""
    for index, signal in enumerate(signals):
        start = (cut.ctypes.data - signal.ctypes.data) // signal.itemsize
        if cut.flags.c_contiguous and cut.dtype == signal.dtype and 0 <= start <= len(signal) - len(cut):
            return [index, start]
    return None


def _digest(capture: Capture, stride: int) -> str:
    digest = hashlib.sha256()
    for take in capture.takes:
        for signal in (take.dry, take.wet):
            digest.update(np.ascontiguousarray(signal[::stride]).data)
    return digest.hexdigest()[:16]


def _load_side(
    folder: Path, side: str, entries: list[dict[str, Any]], whole: Capture | None
) -> list[Samples]:
    lengths = [0 if f"{side}_cut" in entry else entry[f"{side}_samples"] for entry in entries]
    joined = np.asarray(np.load(folder / f"{side}.npy", mmap_mode="r"))
    if joined.shape != (sum(lengths),):
        raise ValueError("the audio and its description differ in length")
    signals = np.split(joined, np.cumsum(lengths)[:-1])
    for index, entry in enumerate(entries):
        if whole and f"{side}_cut" in entry:
            take, start = entry[f"{side}_cut"]
            signals[index] = getattr(whole.takes[take], side)[start : start + entry[f"{side}_samples"]]
    return signals


def _save_joined(signals: list[Samples], path: Path) -> None:
    header = {"descr": "<f4", "fortran_order": False, "shape": (sum(map(len, signals)),)}
    with written_aside(path) as aside, aside.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for signal in signals:
            file.write(np.ascontiguousarray(signal, "<f4").data)
