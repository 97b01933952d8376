import numpy as np
import pytest
import soundfile

import ampfit


def test_every_public_name_exists():
    assert all(callable(getattr(ampfit, name)) for name in ampfit.__all__)
    assert set(ampfit.__all__) == set(ampfit._HOMES)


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
