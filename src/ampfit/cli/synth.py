"""`ampfit synth`: a dry signal without an instrument."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ampfit.audio.files import write_audio
from ampfit.config.base import parse
from ampfit.config.synth import SourceSettings, source_files
from ampfit.config.yaml_text import read_yaml
from ampfit.errors import ConfigError
from ampfit.formats.midi import read_midi
from ampfit.overwriting import refuse_overwriting
from ampfit.synth.source import render_source

_INSTRUMENTS = (
    "guitar (the default), overdriven_guitar, harp, drum, clarinet, bell, trombone, additive, sampled."
)


def command(
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write. A .wav is 32-bit float.")],
    instrument: Annotated[str | None, typer.Option(metavar="NAME", help=_INSTRUMENTS)] = None,
    midi: Annotated[Path | None, typer.Option(help="The notes. Without it, a random performance.")] = None,
    seconds: Annotated[float | None, typer.Option(help="Default: the whole MIDI file, or 40.")] = None,
    seed: Annotated[int | None, typer.Option(help="Another seed gives another performance.")] = None,
    sample_rate: Annotated[int | None, typer.Option(help="Default: 48000.")] = None,
    peak_dbfs: Annotated[float | None, typer.Option(help="Default: -6.")] = None,
    sample: Annotated[Path | None, typer.Option(help="A recorded note, for the sampled instrument.")] = None,
    sample_hz: Annotated[float | None, typer.Option(help="That note's pitch. Default: measured.")] = None,
    source: Annotated[Path | None, typer.Option(help="A YAML file of these settings, and partials.")] = None,
) -> None:
    """Synthesise a MIDI file or a random performance."""
    typed = {
        "instrument": instrument or (sample and "sampled"),
        "midi": midi and str(midi),
        "seconds": seconds,
        "seed": seed,
        "sample_rate": sample_rate,
        "peak_dbfs": peak_dbfs,
        "sample": sample and str(sample),
        "sample_hz": sample_hz,
    }
    values = _read_source(source) if source else {}
    values.update({key: value for key, value in typed.items() if value is not None})
    settings = parse(SourceSettings, values, str(source or "synth"))
    refuse_overwriting([target], [source, *map(Path, source_files(settings))])
    dry = render_source(settings, read_midi=read_midi)
    write_audio(target, dry, settings.sample_rate)
    length = len(dry) / settings.sample_rate
    print(
        f"Wrote {target}: {length:.1f} s of synthesised {settings.instrument} at {settings.sample_rate} Hz."
    )
    if not dry.any():
        typer.echo("Warning: it is silent, because no note sounds in that time.", err=True)


def _read_source(path: Path) -> dict[str, Any]:
    """The files that it names are found from its own folder."""
    values = read_yaml(path)
    if isinstance(values, dict) and "source" in values:
        values = values["source"]
    if not isinstance(values, dict):
        raise ConfigError(f"{path}: holds no settings. Write lines such as `instrument: harp`.")
    files = {key: str(path.parent / str(values[key])) for key in ("midi", "sample") if values.get(key)}
    return values | files
