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
_VERSION = 4
_SIDES = ("dry", "wet")
_KNOB_KEYS = ("setting", "file", "recording")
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
    takes: list[dict[str, Any]] = [
        {
            "name": take.name,
            "tag": take.tag,
            "dry_samples": len(take.dry),
            "wet_samples": len(take.wet),
            "start_samples": take.start_samples,
            "latency_samples": take.latency_samples,
            **{key: getattr(take, key) for key in _KNOB_KEYS},
        }
        for take in capture.takes
    ]
    for side in _SIDES:
        whole, own = [getattr(take, side) for take in cut_from[0].takes] if cut_from else [], []
        for take, entry in zip(capture.takes, takes, strict=True):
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
        "sample_rate": capture.sample_rate,
        "dry_file_rate": capture.dry_file_rate,
        "latency_samples": capture.latency_samples,
        "takes": takes,
        "findings": [asdict(item) for item in capture.findings],
        "response_lead_samples": capture.response_lead_samples,
        "response": [float(f"{value:.6g}") for value in capture.response],
        "cut_from": source,
        "knobs": [knob.model_dump(mode="json") for knob in capture.knobs],
        "repeatability_esr": capture.repeatability_esr,
    }
    write_document(folder / "capture.json", _KIND, _VERSION, body)


def load_capture(folder: Path) -> Capture:
    """The takes' audio is memory-mapped and read-only."""
    document = read_document(folder / "capture.json", _KIND, _VERSION)
    try:
        document = _up_to_date(document)
        entries, whole = document["takes"], None
        if source := document["cut_from"]:
            whole = load_capture(Path(os.path.normpath(folder / source["folder"])))
            if _digest(whole, _PROBE_STRIDE) != source["probe"]:
                raise FormatError(f"{folder}: was cut from other audio than is there now. Run `dvc repro`.")
        dry, wet = (_load_side(folder, side, entries, whole) for side in _SIDES)
        takes = tuple(
            Take(
                entry["name"],
                dry[i],
                wet[i],
                entry["tag"],
                entry["start_samples"],
                entry["latency_samples"],
                **{key: entry[key] for key in _KNOB_KEYS},
            )
            for i, entry in enumerate(entries)
        )
        return Capture(
            document["sample_rate"],
            takes,
            tuple(Finding(**item) for item in document["findings"]),
            document["latency_samples"],
            document["dry_file_rate"],
            np.array(document["response"], np.float32),
            document["response_lead_samples"],
            tuple(Knob(**knob) for knob in document["knobs"]),
            document["repeatability_esr"],
        )
    except (OSError, EOFError, LookupError, TypeError, ValueError) as error:
        raise FormatError(f"{folder}: this capture is damaged. Run `dvc repro` to restore it.") from error


def _up_to_date(document: dict[str, Any]) -> dict[str, Any]:
    """Version 2 added cuts, 3 knobs, and 4 the repeatability."""
    takes = [{"setting": {}, "file": "", "recording": ""} | take for take in document["takes"]]
    return {"cut_from": None, "knobs": [], "repeatability_esr": None} | document | {"takes": takes}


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
    signals = _load_joined(folder / f"{side}.npy", lengths)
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


def _load_joined(path: Path, lengths: list[int]) -> list[Samples]:
    joined = np.asarray(np.load(path, mmap_mode="r"))
    if joined.shape != (sum(lengths),):
        raise ValueError("the audio and its description differ in length")
    return np.split(joined, np.cumsum(lengths)[:-1])
