import numpy as np
import pytest
import soundfile
from support.captures import RATE, codes, delayed, guitar, hiss, overdriven

from ampfit.capture.align.alignment import align
from ampfit.capture.capture import load_capture, save_capture
from ampfit.capture.findings import UnusableCapture
from ampfit.capture.ingest import ingest, ingest_arrays
from ampfit.capture.knobs.rows import ingest_rows
from ampfit.config.capture import AlignSettings, IngestSettings
from ampfit.dsp.resampling import resample
from ampfit.errors import AudioError, FormatError


@pytest.fixture(scope="module")
def wet():
    return overdriven(guitar())


@pytest.fixture
def read(tmp_path):
    def run(wet, rate=RATE, name="wet.wav", subtype="FLOAT", **settings):
        soundfile.write(tmp_path / "riff-dry.wav", guitar(), RATE, "FLOAT")
        if wet is not None:
            soundfile.write(tmp_path / name, wet, rate, subtype)
        return ingest("riff-dry.wav", name, tmp_path, IngestSettings(**settings))

    return run


@pytest.mark.parametrize("gain", [1, -1, 1e-4])
def test_the_wet_signal_keeps_its_level_and_polarity(read, wet, gain):
    capture = read(gain * wet, tags={"solo*": "lead", "RI*": "rhythm"})
    np.testing.assert_array_equal(capture.takes[0].wet, np.float32(gain) * wet)
    assert (capture.takes[0].name, capture.takes[0].tag, codes(capture)) == ("riff", "rhythm", [])


def test_a_32_bit_file_that_never_uses_its_top_bits(read, wet):
    assert codes(read(wet / 256, subtype="PCM_32")) == ["low_bits"]
    assert codes(read(wet / 256)) == codes(read(wet / 16, subtype="PCM_32")) == []


def test_names_show_an_exchanged_pair_that_the_sound_cannot(read, tmp_path):
    assert codes(read(guitar() / 2, name="riff-wet.wav")) == []
    assert codes(ingest("riff-wet.wav", "riff-dry.wav", tmp_path, IngestSettings())) == ["swapped"]


def test_an_offset_is_removed_but_not_the_mean_of_lopsided_distortion(read, wet):
    capture = read(wet + 0.05)
    assert codes(capture) == ["dc_offset"]
    np.testing.assert_allclose(capture.takes[0].wet, wet, atol=1e-3)
    assert codes(read(np.maximum(guitar(), 0))) == []


def test_a_wet_file_of_another_rate_is_resampled(read, wet):
    capture = read(resample(wet.copy(), RATE, 44_100), rate=44_100)
    assert (capture.sample_rate, codes(capture)) == (RATE, ["resampled"])
    assert np.sum((capture.takes[0].wet - wet) ** 2) < 1e-4 * np.sum(wet**2)


@pytest.mark.parametrize("rate", [44_100, 96_000])
def test_latencies_stay_at_the_dry_files_rate(read, wet, rate):
    capture = read(delayed(wet, 4800), sample_rate=rate)
    assert (capture.sample_rate, len(capture.takes[0].dry)) == (rate, 5 * rate)
    assert 4788 <= align(capture, AlignSettings()).latency_samples <= 4800
    typed = align(capture, AlignSettings(latency_samples=4800))
    assert typed.latency_samples == 4800
    np.testing.assert_array_equal(typed.takes[0].wet[:999], capture.takes[0].wet[rate // 10 :][:999])


def test_one_file_can_hold_both_signals(tmp_path, wet):
    soundfile.write(tmp_path / "both.wav", np.column_stack([wet, guitar()]), RATE, "FLOAT")
    with pytest.raises(UnusableCapture, match=r"ingest\.dry_channel=1 ingest\.wet_channel=2") as caught:
        ingest("both.wav", "both.wav", tmp_path, IngestSettings())
    assert codes(caught.value) == ["stereo"]
    take = ingest("both.wav", "both.wav", tmp_path, IngestSettings(dry_channel="right", wet_channel=1)).takes[
        0
    ]
    np.testing.assert_array_equal([take.dry, take.wet], [guitar(), wet])


@pytest.mark.parametrize(
    ("spoil", "code", "seconds"),
    [
        (lambda wet: np.where(np.arange(len(wet)) == 3 * RATE, np.nan, wet), "not_finite", 3),
        (lambda wet: 0 * wet + 0.01, "silent", 0),
        (lambda wet: np.sign(hiss(len(wet), 1)) / 32768, "silent", 0),
        (lambda wet: wet[: RATE * 19 // 10], "too_short", 1.9),
        (lambda wet: wet[:0], "unreadable", None),
        (lambda wet: np.round(guitar() * 32768) / 32768, "identical", 0),
    ],
)
def test_errors(read, wet, spoil, code, seconds):
    with pytest.raises(UnusableCapture, match=r"wet\.wav") as caught:
        read(spoil(wet))
    assert [(item.code, item.seconds) for item in caught.value.findings] == [(code, seconds)]


def test_only_the_converters_clipping_is_reported(read, wet):
    assert codes(read(np.clip(4 * wet, -1, 1), subtype="PCM_16")) == ["clipped"]
    assert codes(read(np.clip(9 * guitar(), -0.5, 0.5))) == []
    assert codes(read(np.tanh(60 * guitar()), subtype="PCM_16")) == []
    assert codes(read(4 * wet)) == []


@pytest.mark.parametrize(("name", "subtype"), [("wet.mp3", "MPEG_LAYER_III"), ("wet.ogg", "VORBIS")])
def test_lossy_files_are_read_with_a_warning(read, wet, name, subtype):
    capture = align(read(wet, name=name, subtype=subtype), AlignSettings())
    assert codes(capture) == ["lossy", "little_audio"]
    assert -12 <= capture.latency_samples <= 0


def test_a_file_cut_short_is_reported_once(read, wet, tmp_path):
    read(wet)
    (tmp_path / "wet.wav").write_bytes((tmp_path / "wet.wav").read_bytes()[: 4 * 3 * RATE])
    capture = align(read(None), AlignSettings())
    assert [(item.code, item.seconds) for item in capture.findings] == [
        ("truncated", 3),
        ("little_audio", None),
    ]


def test_a_capture_survives_the_disk(read, wet, tmp_path):
    capture = align(read(wet[999:] + 0.05, tags={"*": "all"}), AlignSettings())
    save_capture(capture, tmp_path / "saved")
    loaded = load_capture(tmp_path / "saved")
    for key in ("name", "dry", "wet", "tag", "start_samples", "latency_samples"):
        np.testing.assert_array_equal(getattr(loaded.takes[0], key), getattr(capture.takes[0], key))
    assert (loaded.findings, loaded.latency_samples) == (capture.findings, capture.latency_samples)
    np.testing.assert_allclose(loaded.response, capture.response, rtol=1e-5)
    del loaded
    (tmp_path / "saved" / "wet.npy").write_bytes(b"")
    with pytest.raises(FormatError, match="saved"):
        load_capture(tmp_path / "saved")


def test_arrays_give_what_files_give_and_stay_unchanged(read, wet):
    offset = wet + np.float32(0.05)
    files, arrays = read(offset), ingest_arrays(guitar(), offset, RATE, IngestSettings())
    assert codes(arrays) == codes(files) == ["dc_offset"]
    np.testing.assert_array_equal(arrays.takes[0].wet, files.takes[0].wet)
    np.testing.assert_array_equal(offset, wet + np.float32(0.05))


@pytest.mark.parametrize(
    "form",
    [
        lambda wet: [wet],
        lambda wet: wet.tolist(),
        lambda wet: np.stack([wet, wet]),
        lambda wet: np.stack([0 * wet, wet], axis=1),
        lambda wet: np.round(wet * 32768).astype(np.int16),
    ],
)
def test_arrays_come_in_the_usual_forms(wet, form):
    (take,) = ingest_arrays(guitar(), form(wet), RATE, IngestSettings()).takes
    np.testing.assert_allclose(take.wet, wet, atol=2**-15)


@pytest.mark.parametrize(
    ("wet", "rate"),
    [([], RATE), ("wet.wav", RATE), (np.ones((9, 9, 9)), RATE), ([np.ones(9)] * 2, RATE), (np.ones(9), 48.0),
     (np.ones(9), None)],
)  # fmt: skip
def test_what_is_not_audio_is_refused(wet, rate):
    with pytest.raises(AudioError):
        ingest_arrays(guitar(), wet, rate, IngestSettings())


@pytest.mark.parametrize("settings", [(), [{"gain": 9}, {"gain": 2}, {"gain": 5}]])
@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda dry: overdriven(guitar(3, 7)), "unrelated"),
        (lambda dry: 0 * dry, "silent"),
        (lambda dry: overdriven(dry)[:RATE], "too_short"),
        (lambda dry: np.stack([guitar(3, 7), guitar(3, 8)], axis=1), "stereo"),
    ],
)
def test_one_bad_take_among_good_ones_is_left_out(spoil, code, settings):
    dry = guitar(3)
    wets = [spoil(dry), overdriven(dry), overdriven(dry / 2)]
    if settings:
        rows = [{"dry": dry, "wet": wet, **setting} for wet, setting in zip(wets, settings, strict=True)]
        capture, name = ingest_rows(rows, RATE, IngestSettings()), "wet"
    else:
        capture, name = ingest_arrays([dry] * 3, wets, RATE, IngestSettings()), "take"
    capture = align(capture, AlignSettings())
    assert [take.name for take in capture.takes] == [f"{name}2", f"{name}3"]
    assert (code, "warning", f"{name}1") in [
        (item.code, item.severity, item.take) for item in capture.findings
    ]
    assert [(knob.low, knob.high) for knob in capture.knobs] == [(2, 5)] * bool(settings)


def test_mostly_bad_takes_are_refused(wet):
    with pytest.raises(UnusableCapture) as caught:
        ingest_arrays([guitar()] * 3, [wet, 0 * wet, 0 * wet], RATE, IngestSettings())
    assert codes(caught.value) == ["silent", "silent"]
