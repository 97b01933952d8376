from pathlib import Path

import pytest

from ampfit.capture.knobs.names import columns_in, named_takes
from ampfit.capture.knobs.values import settings_of
from ampfit.config.knobs import described
from ampfit.errors import AudioError


def read(names):
    columns = columns_in(names.split("|"), [*map(Path, names.split("|"))])
    return "|".join(described(setting, [one.knob for one in columns]) for setting in settings_of(columns))


@pytest.mark.parametrize(
    ("names", "settings"),
    [
        ("bass5_mid2|bass10_mid2", "bass=5 mid=2|bass=10 mid=2"),
        ("Gain 7.5 Tone 3|tone 0 gain 2,5", "gain=7.5 tone=3|gain=2.5 tone=0"),
        ("JVM gain=7 bright-on|JVM gain=2 bright-OFF", "gain=7 bright=on|gain=2 bright=OFF"),
        ("JVM410 g7p5|JVM410 g2", "g=7.5|g=2"),
        ("DS-1 dist-3|DS-1 dist-10", "dist=3|dist=10"),
        ("G5T3|G5T4", "g=5 t=3|g=5 t=4"),
        ("bass-3|bass0|bass+6", "bass=-3|bass=0|bass=6"),
        ("bass=-3dB|bass=4dB", "bass=-3|bass=4"),
        ("gain_5_tone_2|gain_10_tone_0", "gain=5 tone=2|gain=10 tone=0"),
        (
            "01 - channel-clean gain1_wet|02 - channel-lead gain2_wet",
            "channel=clean gain=1|channel=lead gain=2",
        ),
        ("mode=hot gain1 take2|mode=cold gain1 (1)", "mode=hot gain=1|mode=cold gain=1"),
        ("low gain 1 high gain 2|low gain 3 high gain 4", "low_gain=1 high_gain=2|low_gain=3 high_gain=4"),
        ("Höhen 3 48k|Höhen 4 48k", "höhen=3|höhen=4"),
        ("Gain 9 oclock|Gain 10.30 o'clock|Gain 1.5 O\u2019Clock", "gain=9:00|gain=10:30|gain=1:30"),
        ("g_3oc_tone_5|g_10-30_tone_2|g_noon_tone_2", "g=3:00 tone=5|g=10:30 tone=2|g=noon tone=2"),
        ("g 1:30|g 1030oc|g 9am|g 2h|g nine o'clock|g max", "g=1:30|g=10:30|g=9:00|g=2:00|g=9:00|g=max"),
        ("gain 9|gain 10.30|gain 12|gain 1.30", "gain=9:00|gain=10:30|gain=12:00|gain=1:30"),
        ("gain 9-00|gain 10-30|gain 12-00", "gain=9:00|gain=10:30|gain=12:00"),
        ("gain 9|gain 12|gain 3", "gain=9:00|gain=12:00|gain=3:00"),
        ("gain 9|gain noon|gain 3", "gain=9:00|gain=noon|gain=3:00"),
        ("gain 3|gain 6|gain 9|gain 12", "gain=3|gain=6|gain=9|gain=12"),
        ("drive_0900|drive_1200|drive_130", "drive=9:00|drive=12:00|drive=1:30"),
        ("g 10_00|g 12_00|g 2\uff1a00", "g=10:00|g=12:00|g=2:00"),
        ("Gain at 2, Tone @ 9oc|Gain at 5, Tone (3 o'clock)", "gain=2 tone=9:00|gain=5 tone=3:00"),
        ("Big Muff Low Gain|Big Muff High Gain", "gain=Low|gain=High"),
        ("JCM800 low|JCM800 high", "knob=low|knob=high"),
        ("9 oclock|noon|3 oclock", "knob=9:00|knob=noon|knob=3:00"),
        ("Plexi 9 oclock Gain|Plexi Max Gain", "gain=9:00|gain=Max"),
        ("Gain low|Gain MID (1)|Gain high take2", "gain=low|gain=MID|gain=high"),
        ("gain-lo_tone3|gain-med_tone3|gain=hi_tone4", "gain=lo tone=3|gain=med tone=3|gain=hi tone=4"),
        ("Amp Low Gain|Amp HiGain|amp midgain", "gain=Low|gain=Hi|gain=mid"),
        ("GainMinToneMax|GainMaxToneMin", "gain=Min tone=Max|gain=Max tone=Min"),
        ("bass low mid high|bass high mid mid", "bass=low mid=high|bass=high mid=mid"),
        ("JVM mid low treble 3|JVM mid high treble 3", "mid=low treble=3|mid=high treble=3"),
        ("gain low mid 5|gain high mid 2", "gain=low mid=5|gain=high mid=2"),
        ("gain low|gain low-mid|gain very high", "gain=low|gain=low-mid|gain=very-high"),
        ("gain quarter|gain three quarters|gain full", "gain=quarter|gain=three-quarters|gain=full"),
        ("gain off|gain half|gain full", "gain=off|gain=half|gain=full"),
        ("Plexi High Gain bass5|Plexi High Gain bass7", "bass=5|bass=7"),
        ("low3 mid5 high2|low4 mid5 high1", "low=3 mid=5 high=2|low=4 mid=5 high=1"),
        ("bright normal gain2|bright high gain3", "bright=normal gain=2|bright=high gain=3"),
        ("mode-normal gain-low|mode-bright gain-high", "mode=normal gain=low|mode=bright gain=high"),
        ("gain low bright off|gain high bright on", "gain=low bright=off|gain=high bright=on"),
        ("boost-on gain low|boost-off gain high", "boost=on gain=low|boost=off gain=high"),
        ("JVM boost off gain1|JVM boost on gain2", "boost=off gain=1|boost=on gain=2"),
        ("gain low boost off|gain high boost on", "gain=low boost=off|gain=high boost=on"),
        ("JVM left gain low|JVM left gain high", "gain=low|gain=high"),
        ("gain low 48k|gain high 48k", "gain=low|gain=high"),
    ],
)
def test_settings_are_read_from_names(names, settings):
    assert read(names) == settings


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("gain1|gain2|test", "test: its name holds no setting"),
        ("gain1_tone2|gain2_tone2|gain3", "sets 'tone', and gain3 does not"),
        ("gain1|gain2 bright", "differ in 'bright'"),
        ("gain7_5|gain7", "differ in '5'"),
        ("gain5-6|gain7", "differ in '6'"),
        ("5gain_3tone|6gain_4tone", "a number before"),
        ("5 gain 3 tone|5 gain 4 tone|6 gain 4 tone", "a number before"),
        ("bass-3|bass 3", "may be a minus"),
        ("gain=max|gain=3|gain=4", "a word among numbers"),
        ("cut500Hz|cut2k", "not in the unit"),
    ],
)
def test_a_name_that_could_be_misread_is_refused(names, cause):
    with pytest.raises(AudioError, match=cause):
        read(names)


@pytest.mark.parametrize(
    ("dry", "wet", "takes"),
    [
        ("all/di.wav", "all", {"all/gain1.wav": ("all/di.wav", 1), "all/gain2.wav": ("all/di.wav", 2)}),
        ("d", "w", {"w/gain1.wav": ("d/gain1.wav", 1), "w/gain2-wet.wav": ("d/gain2.wav", 2)}),
        ("d", "w", {"w/riff1 gain3.wav": ("d/riff1.wav", 3), "w/gain4_riff10.wav": ("d/riff10-di.wav", 4)}),
        ("d", "w", {"w/gain1/a.wav": ("d/a.wav", 1), "w/gain2/b.wav": ("d/b.wav", 2)}),
    ],
)
def test_each_wet_file_finds_its_dry_one(tmp_path, dry, wet, takes):
    for name in [*takes, *(own for own, _ in takes.values())]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    found = {pair.wet: (pair.dry, pair.setting) for pair in named_takes(dry, wet, tmp_path).pairs}
    assert found == {tmp_path / name: (tmp_path / own, {"gain": gain}) for name, (own, gain) in takes.items()}
