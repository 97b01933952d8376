import numpy as np
import pytest
import torch

from ampfit.models.family import Affine, fold
from ampfit.models.recurrent import RecurrentSettings
from ampfit.models.recurrent.module import recurrent
from ampfit.models.wavenet import WaveNetSettings
from ampfit.models.wavenet.module import wavenet

SPECS = [
    WaveNetSettings(layers=3, channels=3).spec().model_copy(update={"head_scale": 0.5}),
    WaveNetSettings(layers=2, channels=4, mixer=False, head_kernel=3, second={"layers": 2}).spec(),
    RecurrentSettings(hidden=5).spec(),
    RecurrentSettings(hidden=5, cell="gru", skip=False).spec(),
]


def played(spec, weights, dry):
    tensors, signal = {name: torch.tensor(value) for name, value in weights.items()}, torch.tensor(dry)
    output = wavenet(spec, tensors, signal) if spec.kind == "wavenet" else recurrent(spec, tensors, signal)[0]
    return output.numpy()


@pytest.mark.parametrize("spec", SPECS)
def test_folding_equals_scaling_outside_the_network(spec):
    weights, before, after = spec.initial_weights(seed=1), Affine(7.0, -0.4), Affine(-3.0, 0.2)
    dry = 0.1 * np.random.default_rng(0).standard_normal((2, 60), np.float32)
    expected = after(played(spec, weights, before(dry)))
    assert expected.std() > 1e-3
    np.testing.assert_allclose(played(*fold(spec, weights, before, after), dry), expected, atol=1e-5)
