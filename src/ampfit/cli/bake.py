"""`ampfit bake`: chain, blend or convert models, as one file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ampfit.api.baking import bake
from ampfit.cli.overrides import WithOverrides
from ampfit.cli.playing import Size, TrustCode, finite, named_values
from ampfit.config.shell import command_line, matching
from ampfit.errors import ConfigError
from ampfit.formats.fields import USUAL_SAMPLE_RATE
from ampfit.formats.load import load_any
from ampfit.playback.rig import Link, Rig
from ampfit.terminal import Terminal

_TYPED, _COSTLY_ESR = "ampfit.bake.typed", 0.02
_MINUS = "\N{MINUS SIGN}"
_GAIN = re.compile(rf"([-+{_MINUS}]?(?:\d+[.,]?\d*|\.\d+)) ?(db)?", re.IGNORECASE)
_OVERRIDE = re.compile(r"[+~]*[\w.@]+=")


class Command(WithOverrides):
    """A gain such as -6dB is not an option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[_TYPED] = tuple(args)
        words: list[str] = []
        for before, word in zip(["", *args], args, strict=False):
            if word.casefold() == "db" and _GAIN.fullmatch(before + word):
                words[-1] += word
            else:
                is_gain = _GAIN.fullmatch(word) and not before.startswith("--")
                words.append(word.replace("-", _MINUS) if is_gain else word)
        return super().parse_args(ctx, words)


def command(
    ctx: typer.Context,
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="LINK... [OVERRIDE...]",
            help="Models and impulse responses, from the guitar to the speaker, with any gains between them, "
            "as in: pedal.nam -6dB amp.nam cab.wav. Then overrides, such as model=a2_lite or training=best.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="A .nam file, .aidax for AIDA-X, .json for Proteus, or .wav for cabinets."
        ),
    ],
    blend: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1,
            callback=finite,
            metavar="0..1",
            help="Play the first two side by side, with this share of the second.",
        ),
    ] = None,
    knobs: Annotated[
        list[str] | None,
        typer.Option(
            "--knob",
            metavar="NAME=VALUE",
            help="Set a knob, as in gain=3. If several links have one of that name, 2.gain=3 sets the second "
            "link's. Repeat it for each knob.",
        ),
    ] = None,
    dry: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Dry playing to learn from. By default ampfit's own.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The name that players show.")] = None,
    calibrate: Annotated[
        bool, typer.Option(help="Drive each model as its device would be, by the files' calibration levels.")
    ] = True,
    size: Size = 1.0,
    trust_code: TrustCode = False,
) -> None:
    """Chain, blend or convert models, and write the result as one file. It needs no recordings."""
    overrides = [word for word in words if _OVERRIDE.match(word) and not Path(word).exists()]
    chain = [each for word in words if word not in overrides for each in _parsed(word)]
    paths = [each for each in chain if isinstance(each, Path)]
    settings = iter(_settings(paths, named_values(knobs), trust_code))
    links = [Link(each, next(settings), size) if isinstance(each, Path) else each for each in chain]
    rig = Rig(links, blend, calibrate, trust_code)
    try:
        with Terminal() as on_progress:
            baked = bake(rig, out, dry=dry, name=name, overrides=overrides, on_progress=on_progress)
    except KeyboardInterrupt:  # the usual message promises to carry on, and baking starts again
        typer.echo("\nampfit: stopped. Nothing was written.", err=True)
        raise typer.Exit(130) from None
    print("\n".join(baked.lines()))

    def advise(words: str, override: str) -> None:
        if not any(override.partition("=")[0] in each for each in overrides):
            print(f"{words}:\n  {command_line('ampfit', 'bake', *ctx.meta[_TYPED], override)}")

    is_for_pedals = not rig.is_linear and out.suffix.lower() != ".json"
    if baked.trained and baked.esr > _COSTLY_ESR:
        advise("You may hear the difference. For a closer copy, in six times as long", "training=best")
    elif not baked.trained and is_for_pedals and rig.sample_rate != USUAL_SAMPLE_RATE:
        advise("For a copy at the rate of most pedals", f"ingest.sample_rate={USUAL_SAMPLE_RATE}")


def _parsed(word: str) -> Sequence[Path | float]:
    """A gain in dB, or the files that the word names."""
    if not (gain := _GAIN.fullmatch(word)) or Path(word).exists():
        return matching([Path(word)])
    number = gain[1].replace(_MINUS, "-").replace(",", ".")
    if not gain[2]:
        raise ConfigError(f"{number}: write a gain as {number}dB, and a blend as --blend 0.3.")
    return [float(number)]


def _settings(paths: Sequence[Path], typed: Mapping[str, str], trust_code: bool) -> list[dict[str, str]]:
    """Each knob goes to the link whose number it starts with, or else to the only link that has it."""
    settings: list[dict[str, str]] = [{} for _ in paths]
    models = [load_any(path, trust_code=trust_code) for path in paths if typed]
    for key, value in typed.items():
        number, _, name = key.partition(".")
        if name and number.isdecimal() and 1 <= int(number) <= len(paths):
            settings[int(number) - 1][name] = value
            continue
        knobbed = [index for index, model in enumerate(models) if model.knobs]
        owners = [i for i in knobbed if key.casefold() in (knob.name.casefold() for knob in models[i].knobs)]
        if len(owners) > 1:
            options = " ".join(command_line("--knob", f"{index + 1}.{key}={value}") for index in owners)
            raise ConfigError(f"Several links have the knob {key}. Give each link's number: {options}")
        settings[[*owners, *knobbed, 0][0]][key] = value  # a link without it says which knobs it has
    return settings
