"""The score as MusicXML: one part, with a staff of notation over one of tablature."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ampfit.files import write_text
from ampfit.songs.notation.rhythm import BEAT
from ampfit.songs.notation.score import Bar, Event, Fret, Score

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML 4.0 Partwise//EN" \
"http://www.musicxml.org/dtds/partwise.dtd">
"""
_TYPES = {1: "whole", 2: "half", 4: "quarter", 8: "eighth", 16: "16th", 32: "32nd"}
_NOTATION, _TABLATURE = 1, 2
_LOWEST_TREBLE_STRING = 35


def write_musicxml(path: Path, score: Score) -> None:
    root = Element("score-partwise", version="4.0")
    _add(root, "work", work_title=score.title)
    _add(_add(root, "identification"), "encoding", software="ampfit")
    listed = _add(_add(root, "part-list"), "score-part", {"id": "P1"}, part_name=score.instrument)
    _add(listed, "score-instrument", {"id": "P1-I1"}, instrument_name=score.instrument)
    _add(listed, "midi-instrument", {"id": "P1-I1"}, midi_channel=1, midi_program=score.program + 1)
    part = _add(root, "part", {"id": "P1"})
    for bar in score.bars_to_last_note:
        _measure(part, bar, score)
    indent(root, " ")
    write_text(path, f"{_HEAD}{tostring(root, 'unicode')}\n")


def _add(
    parent: Element, tag: str, attributes: dict[str, object] | None = None, **children: object
) -> Element:
    """The `children` hold text, and have hyphens in their names for underscores."""
    element = SubElement(parent, tag, {name: str(value) for name, value in (attributes or {}).items()})
    for name, text in children.items():
        SubElement(element, name.replace("_", "-")).text = str(text)
    return element


def _measure(part: Element, bar: Bar, score: Score) -> None:
    measure = _add(part, "measure", {"number": bar.number})
    if bar.beats < score.grid.beats_per_bar:
        measure.set("implicit", "yes")
    if bar.number == 1:
        _attributes(measure, score)
        _add(_add(measure, "direction", {"placement": "above"}), "direction-type", words=score.reference)
    if bar.tempo:
        direction, tempo = _add(measure, "direction", {"placement": "above"}), f"{bar.tempo:g}"
        _add(_add(direction, "direction-type"), "metronome", beat_unit="quarter", per_minute=tempo)
        _add(direction, "sound", {"tempo": tempo})
    for staff in (_NOTATION, _TABLATURE):
        if staff == _TABLATURE:
            _add(measure, "backup", duration=BEAT * bar.beats)
        for event in bar.events:
            for fret in event.frets or [None]:
                _note(measure, event, fret, staff, score)


def _attributes(measure: Element, score: Score) -> None:
    attributes = _add(measure, "attributes", divisions=BEAT)
    _add(attributes, "key", fifths=score.sharps)
    _add(attributes, "time", beats=score.grid.beats_per_bar, beat_type=4)
    _add(attributes, "staves").text = "2"
    _add(attributes, "part-symbol").text = "bracket"
    # Pitches are as they sound, and the clef writes them an octave higher.
    sign, line = ("F", 4) if score.tuning[0] < _LOWEST_TREBLE_STRING else ("G", 2)
    _add(attributes, "clef", {"number": _NOTATION}, sign=sign, line=line, clef_octave_change=-1)
    _add(attributes, "clef", {"number": _TABLATURE}, sign="TAB", line=5)
    details = _add(attributes, "staff-details", {"number": _TABLATURE}, staff_lines=len(score.tuning))
    for line, pitch in enumerate(score.tuning, 1):
        spelling = {f"tuning_{name}": value for name, value in _spelt(pitch, -3).items()}
        _add(details, "staff-tuning", {"line": line}, **spelling)


def _spelt(pitch: int, sharps: int) -> dict[str, object]:
    """By the name that is nearest to the key on the circle of fifths, short of double sharps and flats."""
    flattest = min(max(sharps - 3, -7), 1)
    alter, letter = divmod(flattest + (7 * pitch - flattest) % 12 + 1, 7)
    return {"step": "FCGDAEB"[letter], "alter": alter, "octave": (pitch - alter) // 12 - 1}


def _note(measure: Element, event: Event, fret: Fret | None, staff: int, score: Score) -> None:
    note, value = _add(measure, "note"), event.value
    is_first = fret is None or fret is event.frets[0]
    if not is_first:
        _add(note, "chord")
    if fret:
        _add(note, "pitch", None, **_spelt(score.pitch(fret), score.sharps))
    else:
        _add(note, "rest", {"measure": "yes"} if value.ticks == BEAT * score.grid.beats_per_bar else None)
    _add(note, "duration").text = str(value.ticks)
    ties = _ends(event.tied_to_last, event.tied_to_next)
    for end in ties:
        _add(note, "tie", {"type": end})
    _add(note, "voice").text = "1"
    _add(note, "type").text = _TYPES[value.kind]
    if value.is_dotted:
        _add(note, "dot")
    if value.is_triplet:
        _add(note, "time-modification", actual_notes=3, normal_notes=2)
    if fret and fret.is_moved:
        _add(note, "notehead", {"parentheses": "yes"}).text = "normal"
    _add(note, "staff").text = str(staff)

    notations = Element("notations")
    for end in ties:
        _add(notations, "tied", {"type": end})
    if value.is_triplet and is_first:
        for end in _ends(event.end % BEAT == 0, event.start % BEAT == 0):
            _add(notations, "tuplet", {"type": end})
    if fret:
        for end in _ends(fret.slide_from_last, fret.slide_to_next):
            _add(notations, "slide", {"type": end, "number": staff, "line-type": "solid"})
        for name in (
            {1: "scoop", -1: "plop"}.get(fret.slide_in),
            {1: "doit", -1: "falloff"}.get(fret.slide_out),
        ):
            if name:
                _add(_add(notations, "articulations"), name)
        if staff == _TABLATURE:
            _add(notations, "technical", string=len(score.tuning) - fret.string, fret=fret.number)
    if len(notations):
        note.append(notations)


def _ends(stops: int, starts: int) -> list[str]:
    return ["stop"] * bool(stops) + ["start"] * bool(starts)
