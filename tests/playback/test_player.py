import numpy as np
import pytest
from support.random_models import DRY, chord, linear, recurrent

from ampfit.evaluation.metrics import esr
from ampfit.models.engine import play
from ampfit.playback.player import LivePlayer, Patch


def through(player, dry, block_lengths):
    out = np.zeros((len(dry), 2), np.float32)
    ends = np.cumsum(block_lengths)
    for inputs, outputs in zip(np.split(dry[:, None], ends), np.split(out, ends), strict=True):
        player(inputs, outputs)
    return out[:, 1]


@pytest.mark.parametrize("card_rate", [44100, 48000, 96000])
def test_blocks_of_any_length_come_back_unbroken_after_a_fixed_delay(card_rate):
    model, dry = linear(200), chord(1, card_rate)
    player = LivePlayer(Patch(model), card_rate)
    heard = through(player, dry, np.random.default_rng(0).integers(1, 200, len(dry) // 100))
    delay = player.delay_samples
    assert (delay == 0) == (card_rate == 48000)
    assert delay < 0.002 * card_rate
    assert esr(play(model, dry, card_rate)[: len(dry) - delay], heard[delay:]) < 1e-8


def test_a_block_that_is_not_finite_is_muted_and_forgotten():
    model = recurrent(skip_gain=1.0)
    heard = through(LivePlayer(Patch(model), 48000), np.concatenate([np.float32([np.nan]), DRY]), [1])
    assert heard[0] == 0
    assert esr(play(model, DRY), heard[1:]) < 1e-10
