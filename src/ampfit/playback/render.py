"""Playing a file through a model, in constant memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ampfit.audio.files import AudioInfo, OnDamage, audio_writer, check_finite, read_blocks, read_info
from ampfit.audio.signal import Samples
from ampfit.errors import AudioError
from ampfit.playback.player import Patch, Player
from ampfit.progress import OnProgress, Progress, ignore

FLOAT_SUFFIXES = (".wav", ".aif", ".aiff", ".caf", ".w64", ".rf64")
SMALL_SUFFIXES, SMALL_BYTES = (".wav", ".aif", ".aiff"), 2**32 - 2**16
FLUSH_SECONDS = 0.01


@dataclass(frozen=True)
class Rendered:
    seconds: float
    peak_dbfs: float
    warnings: tuple[str, ...]


def render_file(patch: Patch, source: Path, target: Path, on_progress: OnProgress = ignore) -> Rendered:
    """`target` gets the rate, channels, length and timing of `source`. Each channel is played by itself."""
    info = read_info(source)
    _check_size(target, info)
    frames, clipped, peak, damage = 0, 0, 0.0, list[str]()
    with audio_writer(target, info.sample_rate, info.channels) as write:
        for block in _played_blocks(patch, source, info, damage.append):
            levels = np.abs(block)
            if not np.isfinite(levels).all():
                raise AudioError(
                    f"{source}: the model's output overflows near {frames / info.sample_rate:.0f} s. "
                    "Lower --input-gain, or check that the model is sound."
                )
            frames += len(block)
            clipped, peak = clipped + int((levels > 1).sum()), levels.max(initial=peak)
            write(block if target.suffix.lower() in FLOAT_SUFFIXES else block.clip(-1, 1))
            on_progress(Progress("Rendering", done=min(frames / (info.frames or np.inf), 1)))
        if not frames:
            raise AudioError(f"{source}: holds no audio. Record or export it again.")
    peak_dbfs = float(20 * np.log10(max(peak, 1e-10)))
    warnings = [_clip_warning(target, clipped, peak_dbfs, patch.output_gain_db)] if clipped else []
    return Rendered(frames / info.sample_rate, peak_dbfs, (*warnings, *damage))


def _check_size(target: Path, info: AudioInfo) -> None:
    if target.suffix.lower() in SMALL_SUFFIXES and 4 * info.frames * info.channels > SMALL_BYTES:
        raise AudioError(
            f"{target}: this format ends at 4 GB, and the output is larger. End the name with .w64."
        )


def _played_blocks(patch: Patch, source: Path, info: AudioInfo, on_damage: OnDamage) -> Iterator[Samples]:
    players = [Player(patch, info.sample_rate) for _ in range(info.channels)]
    held_back = 0
    for block in read_blocks(source, on_damage=on_damage):
        check_finite(source, block)
        played = np.stack([player.push(dry) for player, dry in zip(players, block.T, strict=True)], axis=1)
        held_back += len(block) - len(played)
        yield played
    # A little silence, so that rounding in the two resamplers cannot leave the output a sample short.
    lookahead = players[0].delay.lookahead if players[0].delay else 0
    silence = np.zeros(round(FLUSH_SECONDS * info.sample_rate) + lookahead, np.float32)
    yield np.stack([player.push(silence, last=True)[:held_back] for player in players], axis=1)


def _clip_warning(target: Path, clipped: int, peak_dbfs: float, output_gain_db: float) -> str:
    fate = (
        "The float file keeps them, but they will clip on playback"
        if target.suffix.lower() in FLOAT_SUFFIXES
        else "They are clipped in this format"
    )
    return (
        f"{target} peaks at {peak_dbfs:+.1f} dBFS, with {clipped:,} samples over full scale. {fate}. "
        f"Use --output-gain {np.floor(output_gain_db - peak_dbfs - 0.1):.0f}."
    )
