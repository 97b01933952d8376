"""From the user's files or arrays to takes of mono float audio at one rate. They are only ever read."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ampfit.audio.files import (
    MAX_HOURS,
    AudioInfo,
    NoAudioError,
    check_limits,
    check_size,
    read_audio,
    read_info,
)
from ampfit.audio.signal import ChannelError, Samples, as_float, to_mono
from ampfit.capture.bad_takes import without_bad_takes
from ampfit.capture.capture import Capture, Take
from ampfit.capture.findings import Finding, UnusableCapture, clock, finding, raise_on_error
from ampfit.capture.knobs.checks import settings_findings
from ampfit.capture.knobs.takes import find_pairing
from ampfit.capture.pairing import Pair, Pairing, is_named_backwards
from ampfit.config.capture import IngestSettings
from ampfit.config.project import Signals
from ampfit.dsp.resampling import resample
from ampfit.errors import AudioError
from ampfit.text import first_few

# Faults that show in one signal alone are measured before it is resampled.
_FULL_SCALE = 0.995
_FLAT = 1e-4  # three 16-bit steps: room for dither
_CORNER = 1e-3
_MOST_SLOWING = 2.5  # from one step to the next, on the way into a flat top
_FEWEST_CLIPPED_RUNS = 3
_SMALLEST_OFFSET = 0.02  # of the signal's RMS
_LOW_BITS_PEAK = 2**-8

MIN_SECONDS = 2
_NAME_BOTH = "If the file holds both signals, name them: ingest.dry_channel=1 ingest.wet_channel=2."


def first_not_finite(samples: Samples) -> int | None:
    # Beyond 1e12 the numbers are damage, not audio, and their squares would overflow.
    usable = (samples > -1e12) & (samples < 1e12)
    return None if usable.all() else int(np.argmin(usable))


def is_silent(samples: Samples) -> bool:
    """Constant, or nothing but one step of 16-bit dither either way."""
    span = float(samples.max() - samples.min())
    return span < 1e-7 or (
        span <= 2 / 32768 and len(np.unique(samples[:: 1 + len(samples) // 9973])) in (2, 3)
    )


def clipped_runs(samples: Samples) -> np.ndarray:
    """Where the signal runs into a flat top at full scale.

    This is the converter's clipping. A device's own lies below full scale, or is rounded.
    """
    starts = [_flat_tops(samples, float(rail)) for rail in (samples.max(), samples.min())]
    runs = np.sort(np.concatenate(starts))
    return runs if len(runs) >= _FEWEST_CLIPPED_RUNS else runs[:0]


def _flat_tops(samples: Samples, rail: float) -> np.ndarray:
    if not _FULL_SCALE <= abs(rail) <= 1 + _FLAT:
        return np.zeros(0, int)
    flat = samples >= rail - _FLAT if rail > 0 else samples <= rail + _FLAT
    starts = np.flatnonzero(~flat[1:-3] & flat[2:-2] & flat[3:-1] & flat[4:]) + 2
    if not len(starts):
        return starts
    near, middle, far = (np.abs(samples[starts - back] - rail) for back in (1, 2, 3))
    slows_down = np.median((far - middle) / (np.abs(middle - near) + 1e-9)) > _MOST_SLOWING
    return starts if np.median(middle) > _CORNER and not slows_down else starts[:0]


def dc_offset(samples: Samples, sample_rate: int) -> float:
    """The level that the signal rests at, or 0 if that is negligible.

    Read in the quietest stretches, because lopsided distortion has a mean of its own, which is the device's.
    """
    size = sample_rate // 5
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    means = blocks.mean(axis=1, dtype=np.float64)
    powers = np.array([block.var() for block in blocks], np.float64)
    quiet = powers <= np.quantile(powers, 0.2)
    offset = float(np.median(means[quiet]))
    is_rest = abs(offset) > 2 * np.sqrt(np.median(powers[quiet]))
    is_everywhere = np.median(np.abs(means - offset)) < 0.5 * abs(offset)
    matters = abs(offset) > _SMALLEST_OFFSET * np.sqrt(powers.mean())
    return offset if matters and (is_rest or is_everywhere) else 0.0


def ingest(dry: str, wet: str, root: Path, settings: IngestSettings) -> Capture:
    return ingest_recordings(Signals(dry=dry, wet=wet), root, settings)


def ingest_recordings(signals: Signals, root: Path, settings: IngestSettings) -> Capture:
    """Read every take. Raises UnusableCapture, with the faults of all the files, if one is an error."""
    try:
        pairing = find_pairing(signals, root)
    except AudioError as error:
        raise UnusableCapture([finding("unreadable", str(error))]) from error
    return ingest_pairing(pairing, settings, {}, None)


def ingest_pairing(
    pairing: Pairing, settings: IngestSettings, arrays: Mapping[Path, np.ndarray], array_rate: int | None
) -> Capture:
    """A path is a file, unless it is the label of one of the `arrays`, which are at `array_rate`."""
    if arrays and not (isinstance(array_rate, Real) and float(array_rate).is_integer()):
        raise AudioError(f"The sample rate is {array_rate!r}. Give a whole number of hertz, such as 48000.")
    pairs, findings = pairing.pairs, list(_pairing_findings(pairing))
    headers = _read_headers(pairs, arrays, int(array_rate or 0), findings)
    dry_file_rate = Counter(headers[pair.dry].sample_rate for pair in pairs).most_common(1)[0][0]
    sample_rate = settings.sample_rate or dry_file_rate
    signals: dict[tuple[Path, int | None], Samples | None] = {}  # a dry file of many takes is read once

    def signal(pair: Pair, role: str, path: Path, channel: int | None) -> Samples | None:
        if (path, channel) not in signals:
            remedy = f"Pick one with ingest.{role}_channel=1 (left) or ingest.{role}_channel=2 (right)."
            remedy, damage = _NAME_BOTH if pair.dry == pair.wet else remedy, list[str]()
            try:
                samples = as_float(arrays[path]) if path in arrays else read_audio(path, damage.append)[0]
                samples = to_mono(samples, channel, str(path), remedy)
                found = list(_signal_findings(samples, headers[path], path, pair.name, damage))
            except AudioError as error:
                found = [finding(_code_of(error, len(pairs)), str(error), pair.name)]
            findings.extend(item for item in found if item not in findings)
            signals[path, channel] = None
            if all(item.severity != "error" for item in found):
                _remove_offset(samples, headers[path].sample_rate, path, pair.name, findings)
                signals[path, channel] = resample(samples, headers[path].sample_rate, sample_rate)
        return signals[path, channel]

    takes = []
    for pair in pairs:
        dry = signal(pair, "dry", pair.dry, settings.dry_channel)
        wet = signal(pair, "wet", pair.wet, settings.wet_channel)
        if dry is not None and wet is not None:
            takes.append(_take(pair, dry, wet, settings.tags))
            findings += _identical(pair, dry, wet, headers[pair.dry])
    findings += _format_findings(headers, sample_rate)
    warnings = tuple(item for item in findings if item.severity != "error")
    capture = Capture(sample_rate, tuple(takes), warnings, dry_file_rate=dry_file_rate, knobs=pairing.knobs)
    capture = without_bad_takes(capture, findings)
    of_knobs = settings_findings(capture) if capture.knobs else ()
    return replace(capture, findings=(*capture.findings, *of_knobs))


def ingest_arrays(
    dry: ArrayLike | Sequence[ArrayLike],
    wet: ArrayLike | Sequence[ArrayLike],
    sample_rate: int,
    settings: IngestSettings,
) -> Capture:
    """Like `ingest`, from one array a side or a list of takes. The arrays are not changed.

    An array is mono, or has its channels on its shorter axis. Integers count from their type's full scale.
    """
    drys, wets = labelled_arrays(dry, "dry"), labelled_arrays(wet, "wet")
    if len(drys) != len(wets):
        raise AudioError(f"There are {len(drys)} dry and {len(wets)} wet arrays. Give one of each a take.")
    pairs = [Pair(f"take{number}", *labels) for number, labels in enumerate(zip(drys, wets, strict=True), 1)]
    return ingest_pairing(Pairing(pairs, []), settings, drys | wets, sample_rate)


def labelled_arrays(audio: Any, role: str) -> dict[Path, np.ndarray]:
    """Frames x channels, under the label that stands for a file's path in messages: dry, or dry[2]."""
    arrays = {}
    try:
        is_list = isinstance(audio, (list, tuple)) and len(audio) > 0 and np.ndim(audio[0]) > 0
        for index, item in enumerate(audio if is_list else [audio]):
            array = np.asarray(item)
            if array.ndim not in (1, 2) or array.dtype.kind not in "fiu" or not array.size:
                raise ValueError(f"its shape is {array.shape}, and its type {array.dtype}")
            array = array.reshape(len(array), -1)
            label = Path(f"{role}[{index}]" if is_list else role)
            arrays[label] = array.T if array.shape[0] < array.shape[1] else array
    except (TypeError, ValueError, RuntimeError) as error:  # RuntimeError: a tensor that needs gradients
        raise AudioError(f"{role}: is not audio ({error}). Give samples, or frames by channels.") from error
    return arrays


def _pairing_findings(pairing: Pairing) -> Iterator[Finding]:
    for path in pairing.unpaired:
        message = f"{path}: has no partner, so it is left out. Name both files of a take alike."
        yield finding("unpaired", message)
    yield from pairing.notes
    if backwards := next(filter(is_named_backwards, pairing.pairs), None):
        message = (
            f"{backwards.dry} is given as the dry signal and {backwards.wet} as the wet one, but their names "
            "say the opposite. Give the plain instrument first and the device's output second."
        )
        yield finding("swapped", message)


def _read_headers(
    pairs: list[Pair], arrays: Mapping[Path, np.ndarray], array_rate: int, findings: list[Finding]
) -> dict[Path, AudioInfo]:
    """Refuse what the headers rule out, before any audio is decoded."""
    headers = {}
    for path, take in {path: pair.name for pair in pairs for path in (pair.dry, pair.wet)}.items():
        try:
            if path in arrays:
                frames, channels = arrays[path].shape
                check_limits(path, array_rate, channels)
                headers[path] = AudioInfo(array_rate, channels, frames)
            else:
                headers[path] = read_info(path)
            check_size(path, headers[path], headers[path].frames)
        except AudioError as error:
            findings.append(finding("unreadable", str(error), take))
    raise_on_error(findings)
    if (hours := sum(headers[pair.dry].seconds for pair in pairs) / 3600) > MAX_HOURS:
        message = f"{pairs[0].dry.parent}: the takes last {hours:.1f} hours, and the limit is {MAX_HOURS}."
        raise UnusableCapture([*findings, finding("unreadable", f"{message} Use fewer of them.")])
    return headers


def _code_of(error: AudioError, takes: int) -> str:
    if isinstance(error, NoAudioError) and takes > 1:  # a recording that was stopped at once
        return "too_short"
    return "stereo" if isinstance(error, ChannelError) else "unreadable"


def _take(pair: Pair, dry: Samples, wet: Samples, tags: Mapping[str, str]) -> Take:
    take = Take(pair.name, dry, wet, _tag_of(pair.name, tags))
    if not pair.setting:
        return take
    recording = hashlib.sha256(np.ascontiguousarray(dry).data).hexdigest()[:16]
    return replace(take, setting=pair.setting, file=pair.file, recording=recording)


def _identical(pair: Pair, dry: Samples, wet: Samples, dry_info: AudioInfo) -> Iterator[Finding]:
    if _same_audio(dry, wet):
        remedy = "Give the recording of the device as the wet file, and check which track your DAW exported."
        if pair.dry == pair.wet and dry_info.channels > 1:
            remedy = _NAME_BOTH
        yield finding("identical", f"{pair.dry} and {pair.wet} hold the same audio. {remedy}", pair.name, 0)


def _signal_findings(
    samples: Samples, info: AudioInfo, path: Path, take: str, damage: list[str]
) -> Iterator[Finding]:
    seconds = len(samples) / info.sample_rate
    for problem in damage:
        message = (
            f"{problem} A copy or an export was probably interrupted. What is there is used; copy or "
            "export it again to get the rest."
        )
        yield finding("truncated", message, take, seconds)
    if (index := first_not_finite(samples)) is not None:
        message = (
            f"{path}: holds samples that are not numbers (NaN or infinity), first at "
            f"{clock(index / info.sample_rate)}. A plug-in probably failed during the export. Export it "
            "again."
        )
        yield finding("not_finite", message, take, index / info.sample_rate)
    elif seconds < MIN_SECONDS:
        message = (
            f"{path}: lasts {np.floor(seconds * 100) / 100:g} s, and a take needs at least {MIN_SECONDS} s. "
            "Record for longer: about three minutes in all makes a good model."
        )
        yield finding("too_short", message, take, seconds)
    elif is_silent(samples):
        message = (
            f"{path}: is silent. Check the cable, the input that was recorded, and that it was not muted."
        )
        yield finding("silent", message, take, 0)
    elif info.subtype == "PCM_32" and max(samples.max(), -samples.min()) <= _LOW_BITS_PEAK:
        message = (
            f"{path}: never uses its samples' top 8 bits, so it peaks below -48 dBFS. It probably holds "
            "24-bit samples in the low bits of 32, and a model would play at the wrong level. If so, raise "
            "it with `ampfit effect IN.wav OUT.wav gain gain_db=48.16`, or record as 24-bit WAV."
        )
        yield finding("low_bits", message, take, 0)
    elif len(runs := clipped_runs(samples)):
        message = (
            f"{path}: hits full scale {len(runs):,} times, first at {clock(runs[0] / info.sample_rate)}. The "
            "interface or the export clipped it, and a model would learn that as part of the sound. Turn "
            "the recording level down until the peaks are near -6 dBFS, and record again."
        )
        yield finding("clipped", message, take, runs[0] / info.sample_rate)


def _remove_offset(samples: Samples, rate: int, path: Path, take: str, findings: list[Finding]) -> None:
    if offset := dc_offset(samples, rate):
        samples -= np.float32(offset)
        message = (
            f"{path}: rests at {offset:+.2g} instead of zero, as some converters do. The offset is removed."
        )
        findings.append(finding("dc_offset", message, take, 0))


def _format_findings(headers: Mapping[Path, AudioInfo], sample_rate: int) -> Iterator[Finding]:
    if lossy := [path for path, info in headers.items() if info.lossy]:
        message = (
            f"{first_few(lossy, 1)}: MP3, AAC and the like discard detail that no model can predict, "
            "which limits its accuracy. Export the original recording as WAV or FLAC."
        )
        yield finding("lossy", message)
    for rate in sorted({info.sample_rate for info in headers.values()} - {sample_rate}):
        paths = [path for path, info in headers.items() if info.sample_rate == rate]
        message = f"{first_few(paths, 1)}: resampled from {rate:,} Hz to {sample_rate:,} Hz."
        yield finding("resampled", message)


def _same_audio(dry: Samples, wet: Samples) -> bool:
    """Equal but for the rounding of another bit depth."""
    length = min(len(dry), len(wet))
    every = slice(0, length, 1 + length // 200_003)
    difference = np.sum(np.square(dry[every] - wet[every], dtype=np.float64))
    return bool(difference < 1e-5 * np.sum(np.square(dry[every], dtype=np.float64)))


def _tag_of(name: str, tags: Mapping[str, str]) -> str | None:
    name = name.casefold()
    matches = (
        tag for text, tag in tags.items() if name == text.casefold() or fnmatchcase(name, text.casefold())
    )
    return next(matches, None)
