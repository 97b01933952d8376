"""`ampfit effect`: a file through a chain of effects."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ampfit.audio.files import check_finite, read_audio, write_audio
from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.cli.playing import TrustCode, warn
from ampfit.config.effects import EffectSettings, parse_chain, referenced_files
from ampfit.config.yaml_text import read_yaml
from ampfit.errors import ConfigError
from ampfit.formats.load import play_file
from ampfit.overwriting import refuse_overwriting
from ampfit.synth.chain import apply_chain
from ampfit.workspace.params import check_known, read_params

_EFFECTS = (
    "Effects in order, each followed by its own settings: pedal drive_db=30 echo delay_ms=300. "
    "Choose from gain, echo, plain_reverb, lowpass_reverb, schroeder_reverb, convolution_reverb, vibrato, "
    "flanger, chorus, tremolo, robot, pedal, amplifier, interface and model."
)


def command(
    source: Annotated[Path, typer.Argument(metavar="IN", help="The dry audio.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write. A .wav is 32-bit float.")],
    words: Annotated[list[str] | None, typer.Argument(metavar="EFFECTS", help=_EFFECTS)] = None,
    chain: Annotated[Path | None, typer.Option(help="A YAML file that lists the effects.")] = None,
    capture: Annotated[str | None, typer.Option(help="Use this capture's chain, from params.yaml.")] = None,
    workspace: WorkspaceOption = HERE,
    tail_seconds: Annotated[float, typer.Option(help="Extra time at the end, for echoes to fade.")] = 0.0,
    trust_code: TrustCode = False,
) -> None:
    """Play a file through effects, simulated devices or models. Each channel plays on its own."""
    if not 0 <= tail_seconds <= 600:
        raise ConfigError(f"--tail-seconds is {tail_seconds:g}. Choose from 0 to 600.")
    links, root = _choose_chain(words, chain, capture, workspace)
    refuse_overwriting(
        [target], [source, chain, *(root / name for name in referenced_files(links))], workspace
    )
    dry, sample_rate = read_audio(source, on_damage=warn)
    check_finite(source, dry)
    dry = np.pad(dry, ((0, round(tail_seconds * sample_rate)), (0, 0)))
    play_model = partial(play_file, trust_code=trust_code)
    wet = np.column_stack([apply_chain(channel, sample_rate, links, root, play_model) for channel in dry.T])
    write_audio(target, wet, sample_rate)
    peak = float(np.abs(wet).max())
    level = f"peak {20 * np.log10(peak):+.1f} dBFS" if peak else "silent"
    names = ", ".join(link.effect for link in links)
    print(f"Wrote {target}: {len(wet) / sample_rate:.1f} s through {names}; {level}.")
    if peak > 1:
        lower = -np.ceil(20 * np.log10(peak))
        warn(f"it passes full scale. End the chain with `gain gain_db={lower:.0f}`.")


def _choose_chain(
    words: list[str] | None, file: Path | None, capture: str | None, workspace: Path
) -> tuple[tuple[EffectSettings, ...], Path]:
    """The chain, and the folder from which its files are found."""
    if sum(map(bool, (words, file, capture))) != 1:
        raise ConfigError(
            "Give the chain in one way: as words (ampfit effect IN OUT pedal drive_db=30), "
            "with --chain FILE, or with --capture NAME."
        )
    if file:
        return parse_chain(read_yaml(file), str(file)), file.parent
    if capture:
        return _chain_of_capture(capture, workspace), workspace
    return parse_chain(_links(words or []), "effect"), HERE


def _chain_of_capture(name: str, workspace: Path) -> tuple[EffectSettings, ...]:
    captures = read_params(workspace / "params.yaml").captures
    check_known(name, captures, "capture")
    if not captures[name].signals.chain:
        raise ConfigError(
            f"The capture '{name}' is recorded, and has no chain. Play its model with `ampfit render`."
        )
    return tuple(captures[name].signals.chain)


def _links(words: list[str]) -> list[dict[str, Any]]:
    links: list[dict[str, Any]] = []
    for word in words:
        key, equals, value = word.partition("=")
        if not equals and word.lower().endswith((".yaml", ".yml")):
            raise ConfigError(f"{word}: is a file, not an effect. Write --chain {word}.")
        if not equals or key == "effect":
            links.append({"effect": value or key})
        elif links and key.startswith("knobs.") and isinstance(links[-1].setdefault("knobs", {}), dict):
            links[-1]["knobs"][key.removeprefix("knobs.")] = value
        elif links:
            links[-1][key] = value
        else:
            raise ConfigError(f"'{word}' comes before any effect. Name the effect first: echo delay_ms=300.")
    return links
