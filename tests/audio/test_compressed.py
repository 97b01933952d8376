"""Files are made with PyAV's encoders or libsndfile's, and the right answer is the signal that went in."""

import io
import os
import tracemalloc

import av
import numpy as np
import pytest
import soundfile
from scipy import signal

from ampfit.audio.files import is_audio, read_audio, read_blocks, read_info
from ampfit.errors import AudioError

RATE = 48_000
ID3V1 = b"TAG" + bytes(125)
RANDOM = np.random.default_rng(0)
SOUND = signal.sosfilt(signal.butter(4, 0.1, output="sos"), RANDOM.standard_normal(RATE + 48) / 2)
SOUND = SOUND.astype(np.float32)


def encoded(container, codec, *, video=False, second_stream=False, start_samples=0, **options):
    file = io.BytesIO()
    with av.open(file, "w", format=container, container_options=options) as output:
        picture = video and output.add_stream("mpeg4", rate=1, width=16, height=16)
        streams = [output.add_stream(codec, rate=RATE, layout="mono") for _ in range(1 + second_stream)]
        if picture:
            frame = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
            output.mux([packet for each in (frame, frame, frame, None) for packet in picture.encode(each)])
        for stream, samples in zip(streams, (SOUND, SOUND[::-1].copy()), strict=False):
            frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
            frame.sample_rate, frame.pts = RATE, start_samples
            output.mux(stream.encode(frame) + stream.encode(None))
    return file.getvalue()


def id3(body):
    frame = b"APIC" + len(body).to_bytes(4) + bytes(2) + body
    return b"ID3\3\0\0" + bytes(len(frame) >> shift & 0x7F for shift in (21, 14, 7, 0)) + frame


@pytest.fixture
def read(tmp_path):
    def run(content, name="no extension"):
        (tmp_path / name).write_bytes(content)
        damage = []
        samples, rate = read_audio(tmp_path / name, damage.append)
        assert rate == RATE
        return samples[:, 0], bool(damage)

    return run


def is_close(samples, sound=SOUND):
    """A shift of one sample fails this."""
    return len(samples) == len(sound) and np.sum((samples - sound) ** 2) < 0.025 * np.sum(sound**2)


@pytest.mark.parametrize(
    ("container", "codec", "options"),
    [
        ("mp3", "libmp3lame", {}),
        ("ipod", "aac", {}),
        ("ipod", "alac", {}),
        ("ogg", "libopus", {}),
        ("webm", "libopus", {}),
        ("mp4", "aac", {"video": True, "second_stream": True}),
        ("mov", "aac", {"video": True}),
    ],
)
@pytest.mark.parametrize("name", ["no extension", "wrong.wav"])
def test_timing_and_length_are_exact(read, container, codec, options, name):
    samples, is_damaged = read(encoded(container, codec, **options), name)
    assert is_close(samples) and not is_damaged
    assert not is_close(np.roll(samples, 1))


@pytest.mark.parametrize(
    ("container", "codec", "options", "delay"),
    [("mp3", "libmp3lame", {"write_xing": "0"}, 1105), ("adts", "aac", {}, 1024)],
)
def test_a_file_that_states_no_length_is_read_to_its_end(read, tmp_path, container, codec, options, delay):
    samples, is_damaged = read(id3(bytes(9)) + encoded(container, codec, **options) + ID3V1, "a")
    assert is_close(samples[delay:][: len(SOUND)]) and not is_damaged
    assert read_info(tmp_path / "a").frames == len(samples)


def test_an_mp4_whose_length_was_rounded_down_keeps_its_last_samples(read):
    content = bytearray(encoded("ipod", "aac", movie_timescale="600"))
    length_at = content.index(b"elst") + 12
    content[length_at : length_at + 4] = (len(SOUND) * 600 // RATE).to_bytes(4)
    samples, is_damaged = read(content)
    assert is_close(samples) and not is_damaged


def test_sound_that_starts_after_the_picture_keeps_its_place(read):
    samples, is_damaged = read(encoded("mp4", "aac", video=True, start_samples=RATE // 2 + 1024 - 16))
    start = np.argmax(signal.correlate(samples, SOUND, "valid"))
    assert abs(start - (RATE // 2 + 1024 - 16)) <= RATE // 1000 and not is_damaged  # MP4 counts milliseconds


@pytest.mark.parametrize("between", [b"", id3(RANDOM.bytes(1_100_000)), ID3V1], ids=len)
def test_joined_mp3s_are_read_whole_and_without_gaps(read, between):
    song = encoded("mp3", "libmp3lame", id3v2_version="0")
    samples, is_damaged = read(3 * (between.removeprefix(ID3V1) + song + between))
    assert is_close(samples, np.tile(SOUND, 3)) and not is_damaged


def test_joined_mp3s_may_differ_in_rate_and_channels(read):
    other = io.BytesIO()
    soundfile.write(other, np.column_stack([SOUND, SOUND])[::2], RATE // 2, format="MP3")
    samples, is_damaged = read(other.getvalue() + encoded("mp3", "libmp3lame"))
    assert is_close(samples, np.tile(SOUND, 2)) and not is_damaged


@pytest.mark.parametrize("subtype", ["MPEG_LAYER_III", "VORBIS", "OPUS"])
def test_libsndfile_decodes_the_same_samples(tmp_path, subtype):
    path = tmp_path / ("a.mp3" if "MPEG" in subtype else "a.ogg")
    soundfile.write(path, np.column_stack([SOUND, SOUND[::-1]]), RATE, subtype)
    tolerance = 5e-3 if subtype == "OPUS" else 1e-5  # Opus decoders need not agree exactly
    np.testing.assert_allclose(read_audio(path)[0], soundfile.read(path)[0], atol=tolerance)


def test_real_mp3s_decode_as_libsndfile_has_them(real_data):
    for path in real_data.glob("overdrives/*/*bass.mp3"):
        np.testing.assert_allclose(read_audio(path)[0], soundfile.read(path, always_2d=True)[0], atol=1e-5)


@pytest.mark.parametrize(
    ("container", "codec"), [("mp3", "libmp3lame"), ("adts", "aac"), ("ogg", "libopus"), ("webm", "libopus")]
)
def test_a_cut_file_gives_what_is_left_and_says_so(read, container, codec):
    whole = encoded(container, codec, **{"page_duration": "100000"} if container == "ogg" else {})
    samples, is_damaged = read(whole[: len(whole) * 6 // 10])
    assert is_damaged and 0.3 < len(samples) / len(SOUND) < 0.7


@pytest.mark.parametrize(("container", "codec"), [("mp3", "libmp3lame"), ("ipod", "aac")])
def test_damage_in_the_middle_is_reported(read, container, codec):
    content = bytearray(encoded(container, codec))
    content[4000:4700] = b"\x55" * 700
    assert read(content)[1]


@pytest.mark.parametrize(
    "content", [RANDOM.bytes(50_000), (SOUND * 9).astype("<i2").tobytes(), b"text\n" * 99, id3(b"")], ids=len
)
def test_other_files_are_not_taken_for_audio(tmp_path, content):
    (tmp_path / "a.mp3").write_bytes(content)
    assert not is_audio(tmp_path / "a.mp3")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list.ffconcat", "ffconcat version 1.0\nfile song.mp3\n"),
        ("list.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nsong.mp3\n#EXT-X-ENDLIST\n"),
        pytest.param("concat:song.mp3", "x", marks=pytest.mark.skipif(os.name == "nt", reason="no colons")),
    ],
)
def test_no_other_file_is_opened(tmp_path, monkeypatch, name, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "song.mp3").write_bytes(encoded("mp3", "libmp3lame"))
    (tmp_path / name).write_text(text)
    with pytest.raises(AudioError):
        read_audio((tmp_path / name).relative_to(tmp_path))


def test_a_long_file_is_read_in_bounded_memory(tmp_path):
    (tmp_path / "a").write_bytes(30 * encoded("adts", "aac"))
    tracemalloc.start()
    frames = sum(len(block) for block in read_blocks(tmp_path / "a"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frames > 30 * RATE and peak < 2 * frames  # half of what the samples take
