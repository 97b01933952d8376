import pytest

from ampfit.capture.knobs.values import DoubtfulCell, read_column
from ampfit.config.knobs import Knob, described
from ampfit.errors import ConfigError


def column(texts, heading="gain"):
    return read_column(heading, texts.split("|"))


@pytest.mark.parametrize(
    ("texts", "hours"),
    [
        ("7 o'clock|10.30 oclock|12 O'Clock|1,5 Uhr|5oc", [7, 10.5, 12, 13.5, 17]),
        ("9:00|noon|1:30|3", [9, 12, 13.5, 15]),
        ("9:00:00 AM|12:00:00 AM|1:30 PM|15:00|00:30:00", [9, 12, 13.5, 15, 12.5]),
        ("9|10.30|12|1.30|3", [9, 10.5, 12, 13.5, 15]),
        ("MIN|nine o'clock|mid|3 o-clock|Full", [7, 9, 12, 15, 17]),
    ],
)
def test_clock_positions_are_a_knob_in_clockwise_order(texts, hours):
    knob, values = column(texts)
    assert (values, knob.clock, knob.low, knob.high) == (hours, True, hours[0], max(hours))


def test_a_heading_can_say_that_numbers_are_clock_positions():
    knob, values = column("9|12|3", "Gain (o'clock)")
    assert (knob.name, values) == ("Gain", [9, 12, 15])
    assert column("9|12|3") == (Knob(name="gain", low=3, high=12), [9, 12, 3])
    assert column("2.30|5.00|7.10").values == [2.3, 5, 7.1]


@pytest.mark.parametrize(
    "texts",
    [
        "low|mid|high", "Min|NOON|Max", "lo|med|hi", "quarter|half|three quarters|full", "1/4|1/2|¾",
        "low|high", "dark|neutral|bright", "mild|medium|high|extreme", "baja|media|alta",
        "off|low|high", "very low|low|low-mid|Medium|medium high|high", "slow|medium|fast", "two|five|eleven",
    ],
)  # fmt: skip
def test_words_with_an_order_are_a_knob(texts):
    knob, values = column(texts)
    assert (knob.positions, values) == ((), sorted(set(values)))
    assert [knob.checked(word.upper()) for word in texts.split("|")] == values


@pytest.mark.parametrize(
    "texts",
    ["bright|normal", "off|on", "normal|high", "soft|hard", "clean|crunch|lead", "bass|mid", "off|min|max"],
)
def test_other_words_are_a_switch(texts):
    assert column(texts).knob == Knob(name="gain", positions=texts.split("|"))


@pytest.mark.parametrize("texts", ["9:00|6:00", "9:00|lead", "9:00|10:75", "2|noon|8", "min|3|max", "9:00|"])
def test_what_has_no_certain_order_is_refused(texts):
    with pytest.raises(DoubtfulCell):
        column(texts)


def test_a_knob_is_set_by_word_clock_or_number_and_between():
    words, clock = column("low|mid|high").knob, column("9:00|3:00").knob
    assert [*map(words.checked, ("Mid", "noon", "low-mid", "1:30", 6, "6"))] == [5, 5, 3.75, 6.5, 6, 6]
    assert [*map(clock.checked, ("1:30", "1.30", 1.5, 13.5, "13.5", "3oc", "mid"))] == [13.5] * 5 + [15, 12]
    assert [described({"gain": 5}, [words]), described({"gain": 13.5}, [clock])] == ["gain=mid", "gain=1:30"]
    for knob, value in ((words, "max"), (words, "lead"), (clock, "8:00"), (clock, 4)):
        with pytest.raises(ConfigError):
            knob.checked(value)


def test_stored_knobs_and_switches_stay_as_they_are():
    stored = {"name": "gain", "low": 0.0, "high": 1.0, "positions": ["mid", "low", "high"]}
    switch, words = Knob(**stored), column("low|mid|high").knob
    assert (switch.model_dump(mode="json"), switch.travel(switch.checked("Low"))) == (stored, [1, 0])
    assert Knob(**words.model_dump(mode="json")) == words
