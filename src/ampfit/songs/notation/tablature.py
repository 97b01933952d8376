"""The score as text tablature."""

from collections.abc import Iterator, Sequence

from ampfit.songs.notation.fingering import string_names
from ampfit.songs.notation.rhythm import BEAT
from ampfit.songs.notation.score import Bar, Event, Fret, Score

_LINE_CHARACTERS = 100
_LONGEST_REST_BARS = 2  # longer rests are counted, not drawn
_LETTERS = {1: "w", 2: "h", 4: "q", 8: "e", 16: "s", 32: "t"}
_SLIDES = {-1: "\\", 0: "", 1: "/"}
_LEGEND = """Above each bar are its number and its time in the song. Below are the note lengths:
w whole, h half, q quarter, e eighth, s sixteenth, t thirty-second, . dotted, 3 triplet.
+ is tied to the note before, and any other length without a fret is a rest. / and \\ are slides."""


def tablature(score: Score) -> str:
    names, grid = string_names(score.tuning), score.grid
    about = "" if grid.is_steady else "About "
    lines = [
        score.title,
        f"Tuning {' '.join(names)}. {score.reference}",
        f"{about}{round(grid.tempo, 1):g} beats a minute, in {grid.beats_per_bar}/4.",
        _LEGEND,
    ]
    if any(fret.is_moved for bar in score.bars for event in bar.events for fret in event.frets):
        lines.append("Notes in (brackets) lie outside this tuning's range, and are moved by an octave.")
    if is_empty := not any(bar.has_notes for bar in score.bars):
        lines += ["", "No notes were found."]
    width = max(map(len, names))
    margin = [" " * (width + 1), *(f"{name:<{width}}|" for name in reversed(names)), " " * (width + 1)]
    for rested, passage in _passages(score.bars):
        if rested:
            lines += ["", f"Rest for {rested} bars."]
        for system in _systems(_drawn(bar, score) for bar in passage):
            lines += ["", *("".join(row).rstrip() for row in zip(margin, *system, strict=True))]
    if (left := len(score.bars) - len(score.bars_to_last_note)) > _LONGEST_REST_BARS and not is_empty:
        lines += ["", f"Rest for {left} bars, to the end."]
    return "\n".join(lines) + "\n"


def _passages(bars: Sequence[Bar]) -> list[tuple[int, list[Bar]]]:
    """Each with the count of bars that are left out before it."""
    passages: list[tuple[int, list[Bar]]] = []
    resting: list[Bar] = []
    for bar in bars:
        if not bar.has_notes:
            resting.append(bar)
            continue
        if len(resting) > _LONGEST_REST_BARS:
            passages.append((len(resting), [bar]))
        elif passages:
            passages[-1][1].extend([*resting, bar])
        else:
            passages.append((0, [*resting, bar]))
        resting = []
    return passages


def _drawn(bar: Bar, score: Score) -> list[str]:
    """Its heading, its strings from the highest, and its note lengths."""
    rows, lengths = ["-"] * len(score.tuning), " "
    for event in bar.events:
        texts = {fret.string: _fret(fret, event) for fret in event.frets}
        value = event.value
        length = (
            "+" * event.tied_to_last + _LETTERS[value.kind] + "." * value.is_dotted + "3" * value.is_triplet
        )
        width = max(value.ticks // 3, *(len(text) + 1 for text in (length, *texts.values())))
        rows = [row + texts.get(string, "").ljust(width, "-") for string, row in enumerate(rows)]
        lengths += length.ljust(width)
    minutes, seconds = divmod(max(0, int(score.grid.seconds_at(bar.events[0].start / BEAT) + 0.02)), 60)
    heading = f"{bar.number} ({minutes}:{seconds:02})"
    if bar.tempo and not score.grid.is_steady:
        heading += f" q={bar.tempo:g}"
    width = max(len(rows[0]), len(heading)) + 1
    return [
        heading.ljust(width),
        *(row.ljust(width - 1, "-") + "|" for row in rows[::-1]),
        lengths.ljust(width),
    ]


def _fret(fret: Fret, event: Event) -> str:
    number = "" if event.tied_to_last else f"({fret.number})" if fret.is_moved else str(fret.number)
    return _SLIDES[fret.slide_in or fret.slide_from_last] + number + _SLIDES[fret.slide_out]


def _systems(bars: Iterator[list[str]]) -> Iterator[list[list[str]]]:
    system: list[list[str]] = []
    for bar in bars:
        if system and sum(len(drawn[1]) for drawn in [*system, bar]) > _LINE_CHARACTERS - 3:
            yield system
            system = []
        system.append(bar)
    yield system
