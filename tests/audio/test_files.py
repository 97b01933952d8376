import struct

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from ampfit.audio.files import read_audio, read_blocks, read_info, read_mono, write_audio
from ampfit.audio.signal import ChannelError
from ampfit.errors import AudioError

RATE = 8000
SOUND = (np.random.default_rng(0).integers(-9000, 9000, 20_000) / 32768).astype(np.float32)
CONTAINERS = ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "FLAC"]


def saved(path, samples=SOUND, kind="WAV", subtype="PCM_16", rate=RATE):
    soundfile.write(path, samples, rate, subtype, format=kind)
    return path


def patch(path, marker, offset, content):
    data = bytearray(path.read_bytes())
    start = data.index(marker) + offset
    data[start : start + len(content)] = content
    path.write_bytes(data)


@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_and_depth_gives_the_same_samples(tmp_path, kind):
    for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"):
        if soundfile.check_format(kind, subtype):
            path = saved(tmp_path / "Zoë's $riff [1].WaV", kind=kind, subtype=subtype)
            np.testing.assert_array_equal(read_mono(path)[0], SOUND)
            assert not read_info(path).cut_short


def test_extra_chunks_are_not_read_as_audio(tmp_path):
    def chunk(name, body):
        return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)

    plain = saved(tmp_path / "a.wav").read_bytes()
    body = b"WAVE" + chunk(b"JUNK", bytes(27)) + chunk(b"bext", bytes(603)) + plain[12:]
    body += chunk(b"cue ", bytes(4)) + chunk(b"LIST", b"INFO" + chunk(b"INAM", b"riff\0"))
    (tmp_path / "a.wav").write_bytes(chunk(b"RIFF", body))
    np.testing.assert_array_equal(read_mono(tmp_path / "a.wav")[0], SOUND)
    assert not read_info(tmp_path / "a.wav").cut_short


@pytest.mark.parametrize(
    ("kind", "marker", "offset", "length"),
    [
        ("WAV", b"data", 4, struct.pack("<I", 0)),
        ("WAV", b"data", 4, struct.pack("<I", 0xFFFFFFFF)),
        ("WAV", b"data", 4, struct.pack("<I", 0x7FFFF000)),
        ("RF64", b"ds64", 8, bytes(24)),
        ("W64", b"data", 16, struct.pack("<q", 2**63 - 1)),
        ("AIFF", b"SSND", 4, bytes(4)),
        ("CAF", b"data", 4, struct.pack(">q", -1)),
        ("FLAC", b"fLaC", 22, bytes(4)),
    ],
)
def test_a_piped_writers_unset_length_is_no_fault(tmp_path, kind, marker, offset, length):
    path = saved(tmp_path / "a", kind=kind)
    patch(path, marker, offset, length)
    if kind == "WAV":
        patch(path, b"RIFF", 4, length)
    before = path.read_bytes()
    np.testing.assert_array_equal(read_mono(path)[0], SOUND)
    assert not read_info(path).cut_short
    assert path.read_bytes() == before


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_file_cut_short_gives_what_is_left(tmp_path, kind):
    path = saved(tmp_path / "a", kind=kind)
    path.write_bytes(path.read_bytes()[:30_001])
    samples, info = read_mono(path)[0], read_info(path)
    assert 10_000 < len(samples) < len(SOUND)
    np.testing.assert_array_equal(samples, SOUND[: len(samples)])
    assert info.cut_short or info.frames > len(samples)


@pytest.mark.parametrize(
    "other", [SOUND, 0 * SOUND, -SOUND, 0.5 * SOUND, SOUND[::-1] / 1000, 0 * SOUND + 0.1]
)
def test_a_second_channel_that_adds_nothing_is_ignored(tmp_path, other):
    path = saved(tmp_path / "a.wav", np.column_stack([SOUND, other]), subtype="FLOAT")
    np.testing.assert_array_equal(read_mono(path)[0], SOUND)


def test_true_stereo_needs_a_channel(tmp_path):
    path = saved(tmp_path / "a.wav", np.column_stack([0 * SOUND, SOUND[::-1], SOUND]))
    with pytest.raises(ChannelError, match="2 and 3"):
        read_mono(path)
    with pytest.raises(ChannelError, match="channel 4"):
        read_mono(path, 4)
    np.testing.assert_array_equal(read_mono(path, 3)[0], SOUND)


@pytest.mark.parametrize("content", [b"", b"text" * 99, b"RIFF", None])
def test_what_is_not_audio_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(AudioError, match=r"a\.wav"):
        read_audio(tmp_path / "a.wav")


def test_limits_are_read_from_the_header(tmp_path):
    with pytest.raises(AudioError, match="768,000 Hz"):
        read_info(saved(tmp_path / "a.wav", rate=768_000))
    with pytest.raises(AudioError, match="65 channels"):
        read_info(saved(tmp_path / "a.wav", np.zeros((9, 65))))
    patch(saved(tmp_path / "a.flac", kind="FLAC"), b"fLaC", 22, struct.pack(">I", 5 * 3600 * RATE))
    with pytest.raises(AudioError, match=r"5\.0 hours"):
        read_audio(tmp_path / "a.flac")


def test_blocks_add_up_to_the_file(tmp_path):
    blocks = list(read_blocks(saved(tmp_path / "a.wav"), 7000))
    assert [len(block) for block in blocks] == [7000, 7000, 6000]
    np.testing.assert_array_equal(np.concatenate(blocks)[:, 0], SOUND)


@pytest.mark.filterwarnings("ignore:Chunk")
def test_a_written_file_has_no_timestamp_and_suits_another_reader(tmp_path):
    write_audio(tmp_path / "new" / "a.wav", 9 * SOUND, RATE)
    content = (tmp_path / "new" / "a.wav").read_bytes()
    assert content[content.index(b"PEAK") + 12 :][:4] == bytes(4)
    rate, samples = wavfile.read(tmp_path / "new" / "a.wav")
    assert rate == RATE
    np.testing.assert_array_equal(samples, 9 * SOUND)


def test_a_failed_write_is_explained_and_leaves_nothing(tmp_path):
    with pytest.raises(AudioError, match=r"a\.txt.*\.wav"):
        write_audio(tmp_path / "a.txt", SOUND, RATE)
    (tmp_path / "a.wav").mkdir()
    with pytest.raises(AudioError, match=r"a\.wav"):
        write_audio(tmp_path / "a.wav", SOUND, RATE)
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]


@pytest.mark.parametrize("layout", ["24 in 4 bytes", "extensible", "top byte zero"])
def test_24_bits_at_the_bottom_of_32_are_read_at_their_level(tmp_path, layout):
    samples = 0.5 * np.sin(np.arange(40_000) / 20)[:, None] * [1, -0.5]
    words = np.round(samples * 2**23).astype("<i4") & (0xFFFFFF if layout == "top byte zero" else -1)
    kind, bits = {"24 in 4 bytes": (1, 24), "extensible": (0xFFFE, 32), "top byte zero": (1, 32)}[layout]
    form = struct.pack("<HHIIHH", kind, 2, 48_000, 8 * 48_000, 8, bits)
    if layout == "extensible":
        form += struct.pack("<HHI", 22, 24, 3) + bytes.fromhex("0100000000001000800000aa00389b71")
    chunks = b"".join(
        name + struct.pack("<I", len(body)) + body
        for name, body in ((b"fmt ", form), (b"data", words.tobytes()))
    )
    (tmp_path / "a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(chunks) + 4) + b"WAVE" + chunks)
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav")[0], samples, atol=1e-6)
