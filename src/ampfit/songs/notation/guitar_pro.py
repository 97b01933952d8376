"""The score as a Guitar Pro 5 file."""

from pathlib import Path

import guitarpro as gp

from ampfit.errors import ConfigError
from ampfit.files import written_aside
from ampfit.songs.notation.score import Event, Score

_MOST_STRINGS = 7
_TITLE_BYTES, _TRACK_NAME_BYTES = 255, 40
_SLIDES_IN = {1: [gp.SlideType.intoFromBelow], -1: [gp.SlideType.intoFromAbove], 0: []}
_SLIDES_OUT = {1: [gp.SlideType.outUpwards], -1: [gp.SlideType.outDownwards], 0: []}


def write_guitar_pro(path: Path, score: Score) -> None:
    if len(score.tuning) > _MOST_STRINGS:
        raise ConfigError(f"{path}: Guitar Pro 5 holds {_MOST_STRINGS} strings at most. Write .musicxml.")
    # The format names no encoding. Guitar Pro expects Western text, and newer readers UTF-8.
    text = score.title + score.instrument
    encoding = "cp1252" if len(text.encode("cp1252", "ignore")) == len(text) else "utf-8"
    key = gp.KeySignature((score.sharps, 0))
    song = gp.Song(
        title=score.title.encode(encoding)[:_TITLE_BYTES].decode(encoding, "ignore"),
        subtitle=score.reference,
        tempoName="",
        tempo=round(score.bars[0].tempo or score.grid.tempo),
        key=key,
        measureHeaders=[],
    )
    song.pageSetup.title, song.pageSetup.subtitle = "%TITLE%", "%SUBTITLE%"
    song.pageSetup.headerAndFooter = gp.HeaderFooterElements.title | gp.HeaderFooterElements.subtitle
    (track,) = song.tracks
    track.name = score.instrument.encode(encoding)[:_TRACK_NAME_BYTES].decode(encoding, "ignore")
    track.strings = [gp.GuitarString(*string) for string in enumerate(score.tuning[::-1], 1)]
    track.channel.instrument, track.indicateTuning = score.program, True
    for bar in score.bars_to_last_note:
        # The format has no pickup bar, so that has a time signature of its own.
        header = gp.MeasureHeader(bar.number, keySignature=key, timeSignature=gp.TimeSignature(bar.beats))
        song.addMeasureHeader(header)
        track.measures.append(gp.Measure(track, header))
        voice = track.measures[-1].voices[0]
        voice.beats = [_beat(voice, event, len(score.tuning)) for event in bar.events]
        if bar.tempo and bar.number > 1:
            change = gp.MixTableChange(tempo=gp.MixTableItem(round(bar.tempo)), hideTempo=False)
            voice.beats[0].effect.mixTableChange = change
    with written_aside(path) as aside:
        gp.write(song, str(aside), version=(5, 1, 0), encoding=encoding)


def _beat(voice: gp.Voice, event: Event, strings: int) -> gp.Beat:
    value = event.value
    duration = gp.Duration(value.kind, value.is_dotted, gp.Tuplet(3, 2) if value.is_triplet else gp.Tuplet())
    beat = gp.Beat(
        voice, duration=duration, status=gp.BeatStatus.normal if event.frets else gp.BeatStatus.rest
    )
    for fret in event.frets:
        slides = _SLIDES_IN[fret.slide_in] + _SLIDES_OUT[fret.slide_out]
        slides += [gp.SlideType.legatoSlideTo] * abs(fret.slide_to_next)
        kind = gp.NoteType.tie if event.tied_to_last else gp.NoteType.normal
        effect = gp.NoteEffect(slides=slides, ghostNote=fret.is_moved)  # which is drawn in brackets
        beat.notes.append(gp.Note(beat, fret.number, string=strings - fret.string, effect=effect, type=kind))
    return beat
