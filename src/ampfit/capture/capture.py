"""A capture in memory and on disk."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.capture.findings import Finding
from ampfit.errors import FormatError
from ampfit.files import read_document, write_document, written_aside

_KIND = "ampfit-capture"
_VERSION = 1


@dataclass(frozen=True)
class Take:
    """Once aligned, `dry` and `wet` are equally long and begin `start_samples` into the dry recording.

    A take that was cut at a latency jump becomes several, under one name.
    """

    name: str
    dry: Samples
    wet: Samples
    tag: str | None = None
    start_samples: int = 0
    latency_samples: int | None = None


@dataclass(frozen=True)
class Capture:
    """Latencies are None before alignment, and count at `dry_file_rate`; all else counts at `sample_rate`.

    `latency_samples` is the one that most of the audio has. `response` is the aligned pair's impulse
    response, whose sample `response_lead_samples` is at lag zero.
    """

    sample_rate: int
    takes: tuple[Take, ...]
    findings: tuple[Finding, ...] = ()
    latency_samples: int | None = None
    dry_file_rate: int = 0  # 0: the same as `sample_rate`
    response: Samples = field(default_factory=lambda: np.zeros(0, np.float32))
    response_lead_samples: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dry_file_rate", self.dry_file_rate or self.sample_rate)

    @property
    def seconds(self) -> float:
        return sum(len(take.dry) for take in self.takes) / self.sample_rate


def save_capture(capture: Capture, folder: Path) -> None:
    """Write capture.json, and the takes end to end in dry.npy and wet.npy."""
    _save_joined([take.dry for take in capture.takes], folder / "dry.npy")
    _save_joined([take.wet for take in capture.takes], folder / "wet.npy")
    takes = [
        {
            "name": take.name,
            "tag": take.tag,
            "dry_samples": len(take.dry),
            "wet_samples": len(take.wet),
            "start_samples": take.start_samples,
            "latency_samples": take.latency_samples,
        }
        for take in capture.takes
    ]
    body = {
        "sample_rate": capture.sample_rate,
        "dry_file_rate": capture.dry_file_rate,
        "latency_samples": capture.latency_samples,
        "takes": takes,
        "findings": [asdict(item) for item in capture.findings],
        "response_lead_samples": capture.response_lead_samples,
        "response": [float(f"{value:.6g}") for value in capture.response],
    }
    write_document(folder / "capture.json", _KIND, _VERSION, body)


def load_capture(folder: Path) -> Capture:
    """The takes' audio is memory-mapped and read-only."""
    document = read_document(folder / "capture.json", _KIND, _VERSION)
    try:
        entries = document["takes"]
        dry = _load_joined(folder / "dry.npy", [entry["dry_samples"] for entry in entries])
        wet = _load_joined(folder / "wet.npy", [entry["wet_samples"] for entry in entries])
        takes = tuple(
            Take(
                entry["name"], dry[i], wet[i], entry["tag"], entry["start_samples"], entry["latency_samples"]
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
        )
    except (OSError, EOFError, KeyError, TypeError, ValueError) as error:
        raise FormatError(f"{folder}: this capture is damaged. Delete it and run `dvc repro`.") from error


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
