"""`ampfit transcribe`: a song's bass line as MIDI or notation."""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.cli.playing import warn
from ampfit.cli.songs import Songs, find_songs, for_each
from ampfit.errors import ConfigError
from ampfit.songs.notation.fingering import parse_tuning
from ampfit.songs.outputs import check_targets, output_names
from ampfit.songs.practice.line import Line
from ampfit.songs.recording import open_recording
from ampfit.songs.transcribe import WRITERS, Hints, check_suffix, find_line, load_transcriber, write_line
from ampfit.synth.notes import pitch_name
from ampfit.terminal import Terminal

_OUT_OF_TUNE_CENTS = 15


def command(
    source: Songs,
    out: Annotated[
        Path, typer.Argument(metavar="OUT", help="The .mid, .gp5 or .musicxml file to write, or a folder.")
    ],
    gp5: Annotated[bool, typer.Option("--gp5", help="Also write Guitar Pro, as .gp5.")] = False,
    musicxml: Annotated[bool, typer.Option("--musicxml", help="Also write MusicXML, as .musicxml.")] = False,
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
        typer.Option(help="4, 5, 6, or a tuning such as D,A,D,G. Default: what the line needs."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A model that you trained, in a workspace's models/.")
    ] = None,
) -> None:
    """Write a song's bass line as MIDI, Guitar Pro, MusicXML or tablature."""
    hints = Hints(tempo, downbeat, beats_per_bar, None if strings is None else parse_tuning(strings))
    songs, is_one_file = find_songs(source)
    if (out.suffix.lower() in WRITERS or (is_one_file and out.suffix)) and not out.is_dir():
        check_suffix(out)
        if len(songs) > 1:
            raise ConfigError(f"{out}: is one file, and {source} has {len(songs)} songs. Name a folder.")
        targets = {songs[0]: out}
    else:
        targets = {song: out / f"{name}.mid" for song, name in zip(songs, output_names(songs), strict=True)}
    also = {".gp5": gp5, ".musicxml": musicxml, ".csv": csv, ".txt": tab, ".html": page}
    transcriber = load_transcriber(model)

    def work(song: Path) -> None:
        paths = [first := targets[song]]
        paths += [first.with_suffix(end) for end in also if also[end] and end != first.suffix.lower()]
        check_targets(paths, [*songs, model])
        with Terminal() as on_progress:
            line = find_line(open_recording(song, on_progress), transcriber, hints, on_progress)
            write_line(line, paths, on_progress)
        print(f"{song}: {_described(line, tempo is not None)}")
        print(f"Wrote {', '.join(map(str, paths))}.")
        for warning in line.recording.warnings:
            warn(warning)

    for_each(songs, work)


def _described(line: Line, is_tempo_given: bool) -> str:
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
