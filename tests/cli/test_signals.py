"""`ampfit synth`, `effect` and `decompose`."""

import re

import numpy as np
import pytest
from matplotlib.image import imread
from support.tones import cents_off
from typer.testing import CliRunner

from ampfit.audio.files import read_audio, read_mono, write_audio
from ampfit.cli.main import app
from ampfit.errors import AmpfitError

STEREO = np.float32(0.3) * np.sin(np.arange(8000, dtype=np.float32)[:, None] * np.float32([0.1, 0.17]))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_audio(tmp_path / "in.wav", STEREO, 16_000)

    def invoke(line):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    return invoke


def test_synth_reads_a_file_and_lets_options_win(run, tmp_path):
    (tmp_path / "bank").mkdir()
    write_audio(tmp_path / "bank" / "note.wav", STEREO[:, 0], 16_000)
    (tmp_path / "bank" / "a.yaml").write_text(
        "{instrument: sampled, sample: note.wav, seconds: 9}", "utf-8-sig"
    )
    run("synth out.wav --source bank/a.yaml --seconds 1 --sample-rate 22050 --peak-dbfs -20")
    samples, rate = read_mono(tmp_path / "out.wav")
    assert (len(samples), rate, np.abs(samples).max()) == (22_050, 22_050, pytest.approx(0.1))


@pytest.mark.parametrize(
    "chain", ["echo delay_ms=100 gain=5e-1 gain gain_db=-20", "--chain chain.yaml", "--capture slap"]
)
def test_effect_takes_its_chain_in_three_ways(run, tmp_path, chain):
    links = "[{effect: echo, delay_ms: 100, gain: 5e-1}, {effect: gain, gain_db: -20}]"
    (tmp_path / "chain.yaml").write_text(links, "utf-8-sig")
    (tmp_path / "params.yaml").write_text(f"captures: {{slap: {{dry: in.wav, chain: {links}}}}}", "utf-8")
    run(f"effect in.wav out.wav {chain} --tail-seconds 0.1")
    expected = 0.1 * np.pad(STEREO, ((0, 1600), (0, 0))) + 0.05 * np.pad(STEREO, ((1600, 0), (0, 0)))
    np.testing.assert_allclose(read_audio(tmp_path / "out.wav")[0], expected, atol=1e-7)


@pytest.mark.parametrize("model", ["a1-standard.nam", "lstm.nam"])
def test_effect_plays_a_real_nam_model_as_render_does(run, tmp_path, real_data, model):
    (tmp_path / "amp.nam").write_bytes((real_data / "nam" / model).read_bytes())
    run("effect in.wav out.wav model path=amp.nam")
    run("render amp.nam in.wav rendered.wav")
    wet, rendered = (read_audio(tmp_path / name)[0][500:-500] for name in ("out.wav", "rendered.wav"))
    assert abs(cents_off(wet[:, 0], 1600 / (2 * np.pi), 16_000)) < 1
    assert np.sum((wet - rendered) ** 2) < 1e-6 * np.sum(rendered**2)


def test_effect_warns_past_full_scale(run):
    assert "gain_db=-10" in run("effect in.wav out.wav gain gain_db=20")


@pytest.mark.parametrize("line", ["effect cut.wav out.wav echo", "decompose cut.wav parts --no-figure"])
def test_a_file_that_ends_early_gets_a_warning(run, tmp_path, line):
    (tmp_path / "cut.wav").write_bytes((tmp_path / "in.wav").read_bytes()[:-38_400])
    assert re.search(r"Warning: cut\.wav.* 0\.2 s", run(line))
    assert not list(tmp_path.rglob("*.png"))


def test_decompose_writes_parts_that_sum_and_a_figure(run, tmp_path):
    run("decompose in.wav parts")
    parts = [
        read_audio(tmp_path / "parts" / f"{name}.wav")[0] for name in ("harmonic", "transient", "residual")
    ]
    np.testing.assert_allclose(sum(parts), STEREO, atol=1e-7)
    np.testing.assert_allclose(parts[0][2000:-2000], STEREO[2000:-2000], atol=1e-3)
    assert imread(tmp_path / "parts" / "decomposition.png").shape[:2] == (1000, 1300)
    with pytest.raises(AmpfitError, match=r"residual\.wav"):
        run("decompose parts/residual.wav parts")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("effect in.wav out.wav", "--chain"),
        ("effect in.wav in.wav echo", "in.wav"),
        ("effect in.wav out.wav gain=2 echo", "gain=2"),
        ("effect in.wav out.wav flanger feedback=1", "feedback"),
        ("effect in.wav out.wav model path=none.nam", "none.nam"),
        ("synth out.wav --instrument kazoo", "kazoo"),
        ("synth out.wav --midi in.wav", "in.wav"),
        ("synth in.wav --sample in.wav", "in.wav"),
        ("decompose in.wav out --degree 0 --breaks 5", "--breaks"),
        ("decompose in.wav in.wav", "in.wav"),
        ("effect in.wav out.wav rig.yaml", "--chain rig.yaml"),
        ("render in.wav amp.nam out.wav", "MODEL IN OUT"),
    ],
)
def test_bad_input_is_explained_and_nothing_is_written(run, tmp_path, line, message):
    with pytest.raises(AmpfitError, match=message):
        run(line)
    assert [path.name for path in tmp_path.iterdir()] == ["in.wav"]
    assert np.array_equal(read_audio(tmp_path / "in.wav")[0], STEREO)
