"""`ampfit record --knob`: the prompts between takes, while the user turns the knobs."""

import shutil
import sys
import textwrap
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ampfit.api.fitting import check
from ampfit.audio.signal import Samples
from ampfit.capture.findings import clock
from ampfit.capture.knobs.record.folder import TakeFolder
from ampfit.capture.knobs.record.probe import Probe, measure_probe, probe_signal
from ampfit.capture.knobs.record.typed import typed_values
from ampfit.capture.record.take import TAIL_SECONDS, OpenCard, TakeFiles, listen, next_take, record_take
from ampfit.cli.meters import CLIP_DBFS, dbfs, watching
from ampfit.config.knobs import Setting, Value, described, value_texts
from ampfit.errors import ConfigError
from ampfit.tables import text_table

LEVEL_CHECK_SECONDS = 6
HIGHEST_DBFS, LOWEST_DBFS = -3, -24  # of the loudest setting's peak
MOVED_DB = 1.5  # more than dialling a setting again explains
METERS = ["wet", "send"]
_WORTH_ANOTHER_TRY = ("dropout", "latency_jump", "partly_unrelated", "setting_changed")


class Quit(Exception):
    """The user typed q, or the input has ended."""


class _BadTake(Exception):
    """A take that is not to be kept as it is. Its message says why."""

    def __init__(self, message: str, is_silent: bool = False) -> None:
        super().__init__(message)
        self.is_silent = is_silent


class Prompts:
    def __init__(self, card: OpenCard, takes: TakeFolder, signal: Callable[[int], Samples]) -> None:
        """`signal` gives what is sent for a take's number."""
        self._card, self._takes, self._signal = card, takes, signal
        self._dialled: Setting = {}  # where the knobs stand, as far as is known
        self._warned = {"little_audio", "clipped"}  # one take is always short, and clipping is asked about
        self._can_redo = False

    def run(self, by_hand: Sequence[Setting], count: int) -> None:
        """Record the settings given by hand, and then planned ones until the table has `count` takes."""
        takes = self._takes
        if takes.rows:
            self._check_same_gain()
        else:
            self._check_level()
        while True:
            if left := takes.still_to_record(by_hand, count):
                heading = f"Take {len(takes.rows) + 1} of {len(takes.rows) + len(left)}"
                if self._take(left[0], heading):
                    by_hand = [each for each in by_hand if each != left[0]]
                    continue
            elif not self._can_redo or not ask("\nThat was the last. Enter finishes, r redoes it", "r"):
                return
            self._take(takes.rows[-1].setting, f"Take {len(takes.rows)} again", is_redo=True)

    def _check_level(self) -> None:
        loudest = {knob.name: "its loudest" if knob.positions else knob.high for knob in self._takes.knobs}
        say(
            "\nFirst the level, since the interface's gain must not change between takes. Find the loudest "
            "setting, which is most likely this one. It may be very loud."
        )
        self._show(loudest)
        prompt = f"Enter plays {LEVEL_CHECK_SECONDS} s, s skips this check"
        while not ask(prompt, "s"):
            wet = self._listen(self._signal(0)[: LEVEL_CHECK_SECONDS * self._card.sample_rate])
            peak = dbfs(float(np.abs(wet).max()))
            if LOWEST_DBFS <= peak <= HIGHEST_DBFS:
                return say(f"The return peaks at {peak:.1f} dBFS. Good: leave the interface's gain there.")
            say(f"The return peaks at {peak:.1f} dBFS. {_level_advice(peak)}")
            prompt = "Enter measures again, s goes on as it is"

    def _check_same_gain(self) -> None:
        if not (last := self._takes.last_take):
            return say("\nThe interface's gain must be where it was for the earlier takes.")
        setting, then = last
        say("\nFirst a check that the interface's gain has not moved. Set the knobs as for the last take:")
        self._show(setting)
        prompt = "Enter plays 2 s, s skips this check"
        while not ask(prompt, "s"):
            if abs(louder := self._probe()[0].louder_db(then)) <= MOVED_DB:
                self._dialled = setting
                return say("The level is as it was.")
            say(
                f"The return is {abs(louder):.1f} dB {'louder' if louder > 0 else 'quieter'} than it was, "
                "and a model would blame the knobs. Put the interface's gain and the send back as they were."
            )
            prompt = "Enter measures again, s goes on as it is"

    def _take(self, asked: Setting, heading: str, is_redo: bool = False) -> bool:
        """True once this setting is recorded or skipped. False if the take before is to be redone."""
        setting, was_silent = dict(asked), False
        print(f"\n{heading}")
        self._show(setting)
        redo = "r" if self._can_redo and not is_redo else ""
        prompt = f"Enter records, {'r redoes the last take, ' if redo else ''}s skips"
        while True:
            answer = ask(prompt, f"{redo}s", lambda text: typed_values(self._takes.knobs, text))
            if answer in ("r", "s"):
                self._dialled = {}  # some may have been turned already
                if answer == "s" and not is_redo:
                    self._takes.skip(asked)
                return answer == "s"
            if answer:
                setting |= typed_values(self._takes.knobs, answer)
                self._show(setting)
                continue
            try:
                files, probe = self._record(setting)
            except _BadTake as bad:
                say(str(bad))
                was_silent |= bad.is_silent
                prompt = "Enter tries again, s skips"
                continue
            if was_silent:
                self._takes.avoid_silence(asked, setting)
            if setting != asked and not is_redo:
                self._takes.skip(asked)
            self._add(files, setting, probe, is_redo)
            return True

    def _record(self, setting: Setting) -> tuple[TakeFiles, Probe]:
        """The probe comes first, so that most mistakes cost two seconds and not a take."""
        self._dialled = dict(setting)
        probe, peak = self._probe()
        last = self._takes.last_take
        while last and last[0] != setting and not probe.is_silent and probe.sounds_like(last[1]):
            before = described(last[0], self._takes.knobs)
            say(f"This sounds the same as the last take ({before}). Were the knobs turned?")
            if ask("Turn them and press Enter, or k keeps it as it is", "k"):
                break
            probe, peak = self._probe()
        if probe.is_silent:
            raise _BadTake(self._silence(setting), is_silent=True)
        if was_clipped := dbfs(peak) > CLIP_DBFS:
            _confirm(self._clipping())
        files = next_take(self._takes.folder)
        send, dry, wet = self._signal(files.number), files.unchecked("dry"), files.unchecked("wet")
        seconds = len(send) / self._card.sample_rate + TAIL_SECONDS
        with watching(METERS, seconds) as watch:
            recorded = record_take(self._card, send, seconds, dry, wet, watch)
        if recorded.seconds < seconds - 0.001:
            raise KeyboardInterrupt
        print(f"Recorded {clock(recorded.seconds)}. Wet peak: {dbfs(recorded.wet_peak):.1f} dBFS.")
        if not was_clipped and dbfs(recorded.wet_peak) > CLIP_DBFS:
            _confirm(self._clipping())
        if recorded.dropout_seconds:
            at = clock(recorded.dropout_seconds[0])
            _confirm(f"The sound card reported a dropout at {at}. Close other programs.")
        self._check(files)
        return files, probe

    def _check(self, files: TakeFiles) -> None:
        """What is true of the rig, such as its noise, is said once and not after every take."""
        dry, wet = (str(files.unchecked(side).relative_to(files.folder)) for side in ("dry", "wet"))
        for item in check(files.folder / dry, files.folder / wet).findings:
            if item.severity == "error":
                raise _BadTake(item.message)
            if item.code in _WORTH_ANOTHER_TRY:
                _confirm(item.message)
            elif item.severity == "warning" and item.code not in self._warned:
                say(f"Warning ({item.code}): {item.message}")
                self._warned.add(item.code)

    def _add(self, files: TakeFiles, setting: Setting, probe: Probe, is_redo: bool) -> None:
        files.accept()
        while True:
            try:
                copy = self._takes.add(files, setting, probe, is_redo)
                break
            except PermissionError:
                say(f"{self._takes.table} cannot be written. If a spreadsheet has it open, close it.")
                ask("Enter tries again", "")
        if copy:
            say(f"{self._takes.table} had been edited, and is laid out afresh. As it was, it is in {copy}.")
        self._can_redo = True

    def _silence(self, setting: Setting) -> str:
        dials = [knob for knob in self._takes.knobs if not knob.positions]
        low = [knob for knob in dials if knob.travel(setting[knob.name]) <= [0.15]]
        if not low:
            return "Nothing came back. Check the cables, the power, and any standby or mute switch."
        now = described({knob.name: setting[knob.name] for knob in low}, low)
        higher = described({low[0].name: float(f"{low[0].low + 0.2 * (low[0].high - low[0].low):.2g}")}, low)
        return (
            f"Nothing came back, as may be right with {now}. A model cannot learn from that, so turn up "
            f"until the device sounds, and type the value, such as {higher}. The plan then stays above it."
        )

    def _clipping(self) -> str:
        if not self._takes.rows:
            return "The return reached full scale. Turn its gain down on the interface."
        return (
            "The return reached full scale, and a model would learn that. Do not touch the interface's gain, "
            "or the earlier takes will not match: type a quieter setting, or begin again in another folder."
        )

    def _probe(self) -> tuple[Probe, float]:
        wet = self._listen(probe_signal(self._card.sample_rate, self._takes.level_dbfs))
        return measure_probe(wet, self._card.sample_rate), float(np.abs(wet).max())

    def _listen(self, send: Samples) -> Samples:
        with watching(METERS, len(send) / self._card.sample_rate) as watch:
            wet = listen(self._card, send, watch)
        if len(wet) < len(send):
            raise KeyboardInterrupt
        return wet

    def _show(self, setting: Setting) -> None:
        texts, before = (value_texts(each, self._takes.knobs) for each in (setting, self._dialled))
        changes = {name: _change(value, setting[name], before[name]) for name, value in self._dialled.items()}
        rows = [[f"  {name}", texts[name], changes.get(name, "")] for name in setting]
        print(text_table(rows))


def say(text: str) -> None:
    """A terminal would break a long line in the middle of a word."""
    width = shutil.get_terminal_size().columns - 1 if sys.stdout.isatty() else sys.maxsize
    for line in text.split("\n"):
        print(textwrap.fill(line, max(width, 20), break_long_words=False, break_on_hyphens=False))


def ask(prompt: str, letters: str, values: Callable[[str], object] | None = None) -> str:
    """Empty for Enter, one of `letters`, or text that `values` accepts."""
    words = {"r": "redo", "s": "skip", "k": "keep", "q": "quit"}
    while True:
        _forget_typing()
        try:
            answer = input(f"{prompt}, q quits: ").strip()
        except EOFError:
            answer = "q"
            print()
        letter = next((key for key, word in words.items() if answer.casefold() in (key, word)), None)
        if letter == "q":
            raise Quit
        if not answer or (letter and letter in letters):
            return letter or ""
        if values and "=" in answer:
            try:
                values(answer)
            except ConfigError as error:
                say(str(error))
            else:
                return answer


def _confirm(doubt: str) -> None:
    """Raises _BadTake unless the user chooses to keep the take."""
    say(doubt)
    if not ask("Enter goes back, k keeps it as it is", "k"):
        raise _BadTake("Nothing was added.")


def _forget_typing() -> None:
    """An Enter pressed during one take must not start the next before the knobs are turned."""
    if not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


def _level_advice(peak_dbfs: float) -> str:
    if peak_dbfs > HIGHEST_DBFS:
        return "That leaves no room. Turn the interface's gain down, until it peaks near -6."
    if peak_dbfs < -70:
        return "Nothing came back. Check the cables, the power, and --send-channel and --wet-channel."
    return f"Quieter settings would sink into noise. Turn the interface's gain up by {-6 - peak_dbfs:.0f} dB."


def _change(before: Value, value: Value, before_text: str) -> str:
    if before == value:
        return "(leave it)"
    way = "switch" if isinstance(value, str) else "up" if value > float(before) else "down"
    return f"{way} from {before_text}"
