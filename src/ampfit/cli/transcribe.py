"""`ampfit transcribe`: a song's bass line as MIDI."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ampfit.cli.playing import warn
from ampfit.cli.songs import Songs, find_songs, for_each
from ampfit.errors import ConfigError
from ampfit.terminal import Terminal

if TYPE_CHECKING:
    from ampfit.songs.practice.line import Line

_OUT_OF_TUNE_CENTS = 15


def command(
    source: Songs,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The .mid file to write, or a folder.")],
    csv: Annotated[bool, typer.Option("--csv", help="Also write the notes, as .csv.")] = False,
    tab: Annotated[bool, typer.Option("--tab", help="Also write tablature, as .txt.")] = False,
    page: Annotated[
        bool, typer.Option("--page", help="Also write a page to practise with, as .html.")
    ] = False,
    tempo: Annotated[
        float | None, typer.Option(metavar="BPM", help="One even tempo. Default: the song's own.")
    ] = None,
    downbeat: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A time at which a bar starts. Default: as heard.")
    ] = None,
    beats_per_bar: Annotated[int | None, typer.Option(metavar="N", help="Default: 4 or 3, as heard.")] = None,
    strings: Annotated[
        str | None,
        typer.Option(help="4, 5, 6, or a tuning such as D,A,D,G. Default: 4, or 5 if the line needs it."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A model that you trained, in a workspace's models/.")
    ] = None,
) -> None:
    """Write a song's bass line as MIDI, at the song's tempo."""
    from ampfit.songs.outputs import check_targets, output_names
    from ampfit.songs.practice.tablature import parse_tuning
    from ampfit.songs.recording import open_recording
    from ampfit.songs.transcribe import MIDI_SUFFIXES, Hints, find_line, load_transcriber, write_line

    hints = Hints(tempo, downbeat, beats_per_bar, None if strings is None else parse_tuning(strings))
    songs, is_one_file = find_songs(source)
    if out.suffix.lower() in MIDI_SUFFIXES and not out.is_dir():
        if len(songs) > 1:
            raise ConfigError(f"{out}: is one file, and {source} has {len(songs)} songs. Name a folder.")
        midis = {songs[0]: out}
    elif is_one_file and out.suffix and not out.is_dir():
        raise ConfigError(
            f"{out}: is not a MIDI file's name. End it with .mid; --csv, --tab and --page add more."
        )
    else:
        midis = {song: out / f"{name}.mid" for song, name in zip(songs, output_names(songs), strict=True)}
    suffixes = [suffix for suffix, wanted in ((".csv", csv), (".txt", tab), (".html", page)) if wanted]
    transcriber = load_transcriber(model)

    def work(song: Path) -> None:
        paths = [midis[song], *map(midis[song].with_suffix, suffixes)]
        check_targets(paths, [*songs, model])
        with Terminal() as on_progress:
            line = find_line(open_recording(song, on_progress), transcriber, hints, on_progress)
            write_line(line, paths, on_progress)
        print(f"{song}: {_described(line, tempo is not None)}")
        print(f"Wrote {', '.join(map(str, paths))}.")
        for warning in line.recording.warnings:
            warn(warning)

    for_each(songs, work)


def _described(line: "Line", is_tempo_given: bool) -> str:
    from ampfit.synth.notes import pitch_name

    if line.recording.is_silent:
        return "it is silent, so there are no notes."
    if not line.notes:
        return f"no {line.instrument.name} was heard, so there are no notes."
    low, high = (pitch_name(pick(note.pitch for note in line.notes)) for pick in (min, max))
    text = f"{len(line.notes):,} note{'s' * (len(line.notes) > 1)}, {low}{f' to {high}' * (high != low)}"
    tempo = f"{round(line.tempo, 1):g} BPM in {line.grid.beats_per_bar}/4"
    if line.has_beat or is_tempo_given:
        text += (
            f", at {tempo}." if line.grid.is_steady else f", at about {tempo}. The file follows its changes."
        )
    else:
        text += f". No beat was heard, so the file has {tempo}; --tempo sets another."
    if abs(line.tuning_cents) >= _OUT_OF_TUNE_CENTS:
        way = "sharp" if line.tuning_cents > 0 else "flat"
        text += f" The song is {abs(line.tuning_cents):.0f} cents {way} of A = 440 Hz."
    return text
