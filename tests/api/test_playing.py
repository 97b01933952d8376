import numpy as np
import pytest
import soundfile

import ampfit


def test_every_public_name_exists():
    assert all(callable(getattr(ampfit, name)) for name in ampfit.__all__)
    assert set(ampfit.__all__) == set(ampfit._HOMES) <= set(dir(ampfit))


def test_plain_values_go_in_and_arrays_come_out(tmp_path):
    response = str(tmp_path / "half.wav")
    soundfile.write(response, np.r_[0.5, np.zeros(99)], 48_000, "FLOAT")
    dry = ampfit.synthesise(instrument="harp", seconds=0.5)
    assert ampfit.read_mono(response)[0][0] == 0.5
    assert ampfit.esr(dry / 2, ampfit.play(ampfit.load_model(response), list(dry))) < 1e-10
    assert (
        ampfit.esr(dry / 2, ampfit.apply_effects(dry, 48_000, [{"effect": "model", "path": response}]))
        < 1e-10
    )
    with pytest.raises(ampfit.AmpfitError, match="one channel at a time"):
        ampfit.play(ampfit.load_model(response), np.zeros((10, 2)))


@pytest.fixture
def half(tmp_path):
    soundfile.write(tmp_path / "half.wav", np.r_[0.5, np.zeros(99)], 48_000, "FLOAT")
    return ampfit.load_model(tmp_path / "half.wav")


@pytest.mark.parametrize(
    "dry", [np.int16([16384, 0]), np.int32([2**30, 0]), np.uint8([192, 128]), [0.5, 0], np.float64([0.5, 0])]
)
def test_pcm_counts_from_its_full_scale(half, dry):
    assert ampfit.play(half, dry) == pytest.approx([0.25, 0], abs=1e-6)
    assert ampfit.esr(dry, [1, 0]) == pytest.approx(1)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, folder: ampfit.play("half.wav", [0.5]),
        lambda model, folder: ampfit.play(model, "dry.wav"),
        lambda model, folder: ampfit.play(model, [0.5], 48),
        lambda model, folder: ampfit.apply_effects([0.5], 0, "echo"),
        lambda model, folder: ampfit.esr([0.5, 0.5], [0.5]),
        lambda model, folder: ampfit.save_model("half.wav", folder / "new"),
        lambda model, folder: ampfit.save_model(model, folder / "half.wav"),
    ],
)
def test_a_mistaken_call_raises_ampfits_error(half, tmp_path, call):
    with pytest.raises(ampfit.AmpfitError):
        call(half, tmp_path)
