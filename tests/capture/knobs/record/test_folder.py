import pytest
from support.knobs import KNOBS

from ampfit.capture.knobs.record.folder import TakeFolder
from ampfit.capture.knobs.record.plan import plan_settings
from ampfit.capture.knobs.record.probe import Probe
from ampfit.capture.knobs.record.typed import typed_knobs, typed_setting
from ampfit.capture.knobs.table import read_table
from ampfit.capture.record.take import TakeFiles
from ampfit.config.knobs import Knob
from ampfit.errors import ConfigError

PROBE = Probe([[-90.0], [-40.0], [-10.0]])


def opened(folder, knobs=(), level=None):
    return TakeFolder(folder, knobs, level, default_dbfs=-18)


def add(book, settings):
    for setting in settings:
        copy = book.add(TakeFiles(book.folder, len(book.rows) + 1), setting, PROBE, is_redo=False)
    return copy


def test_a_later_run_carries_on_the_plan_with_the_same_knobs_and_level(tmp_path):
    plan = plan_settings(KNOBS, 8)
    assert add(opened(tmp_path, KNOBS, -12), plan[:2]) is None
    book = opened(tmp_path)
    assert (book.knobs, book.level_dbfs, book.last_take) == (KNOBS, -12, (plan[1], PROBE))
    assert book.still_to_record([], 8) == plan[2:]
    mine = {"gain": 3.3, "tone": 1.0}
    assert book.still_to_record([plan[0], mine, mine], 0) == [mine]
    assert opened(tmp_path, level=-6).last_take is None


def test_the_plan_keeps_clear_of_what_was_skipped_or_silent(tmp_path):
    book, (middle, skipped, silent) = opened(tmp_path, KNOBS), plan_settings(KNOBS, 3)
    book.skip(skipped)
    book.avoid_silence(silent, silent | {"gain": 1.5})
    add(book, [middle, silent | {"gain": 1.5}])
    rest = opened(tmp_path, KNOBS).still_to_record([], 30)
    assert (len(rest), skipped in rest) == (28, False)
    assert min(setting["gain"] for setting in rest) == 1.5


@pytest.mark.parametrize(
    ("knob", "values"),
    [
        ("Graves ±=-12:12", [0, 12, -12]),
        ("wet=0:1", [0.5, 1, 0]),
        ('@mode=-cut,+boost,a "b"', ["-cut", "+boost", 'a "b"']),
        ("pad=0,-6dB,-12dB", [0, -6, -12]),
        ("gain=high,low,Mid", [5, 7.5, 2.5]),
        ("gain=7:00-5:00", [12, 17, 7]),
        ("gain=9oc:3oc", [12, 15, 9]),
        ("gain=min:max", [12, 17, 7]),
        ("gain=9 o'clock,noon,1.30", [11, 13.5, 9]),
    ],
)
def test_what_is_typed_is_what_a_fit_reads(knob, values, tmp_path):
    (knob,) = knobs = typed_knobs([knob])
    plan = plan_settings(knobs, 3)
    add(opened(tmp_path, knobs), plan)
    assert [row.setting for row in read_table(tmp_path / "settings.csv").rows] == [
        {knob.name: v} for v in values
    ]
    assert [row.setting for row in opened(tmp_path).rows] == plan
    assert not any(start in (tmp_path / "settings.csv").read_text("utf-8") for start in (",@", ",+b", ",-c"))


def test_a_value_between_words_keeps_its_place_in_the_table(tmp_path):
    knobs = typed_knobs(["gain=low,mid,high"])
    settings = [typed_setting(knobs, f"gain={text}") for text in ("low", "6", "high", "10:30")]
    add(opened(tmp_path, knobs), settings)
    assert [row.setting["gain"] for row in opened(tmp_path).rows] == [2.5, 6, 7.5, 3.5]
    assert [row.setting["gain"] for row in read_table(tmp_path / "settings.csv").rows] == [
        9.5,
        13,
        14.5,
        10.5,
    ]


def test_a_plan_that_was_begun_with_ordered_words_as_a_switch_carries_on(tmp_path):
    knobs = [Knob(name="gain", positions=("low", "mid", "high"))]
    add(opened(tmp_path, knobs), [{"gain": "low"}, {"gain": "high"}])
    assert opened(tmp_path).still_to_record([], 12) == [{"gain": "mid"}]


def test_a_table_of_the_users_own_is_added_to_and_nothing_in_it_is_lost(tmp_path):
    own = "My amp\r\nNotes;Wet;Dry;Pre Gain;Mode\r\nhums;a.wav;di.wav;2,5;Clean\r\n;b.wav;di.wav;8;Lead 2\r\n"
    (tmp_path / "settings.csv").write_bytes(own.encode("utf-16"))
    book = opened(tmp_path)
    copy = add(book, [typed_setting(book.knobs, "mode=lead 2, pre gain=4,5")])
    assert (copy / "settings.csv").read_bytes() == own.encode("utf-16")
    assert (tmp_path / "settings.csv").read_text("utf-8").splitlines() == [
        "dry,wet,Pre Gain,Mode,Notes",
        "di.wav,a.wav,2.5,Clean,hums",
        "di.wav,b.wav,8,Lead 2,",
        "dry/take003.wav,wet/take003.wav,4.5,Lead 2,",
    ]
    assert add(book, book.still_to_record([], 4)) is None


def test_a_capture_of_one_setting_gets_no_takes_at_others(tmp_path):
    (tmp_path / "wet").mkdir()
    (tmp_path / "wet/take001.wav").touch()
    with pytest.raises(ConfigError, match="Choose another folder"):
        opened(tmp_path, KNOBS)
