from dataclasses import replace

import pytest
from support.training import Reports, tiny_job, tiny_parts

from ampfit.training.families.hybrid import with_even_takes


def test_only_a_take_whose_knob_moved_is_evened_by_its_training_level():
    parts = tiny_parts(lambda dry, _: (dry, dry), train_lengths=(500, 500, 500, 5000))
    train = tuple(
        replace(one, wet=one.wet * gain) for one, gain in zip(parts.train, (1, 1.4, 0.9, 4), strict=True)
    )
    validation = replace(parts.validation[0], take="take3", wet=8 * parts.validation[0].wet)

    evened = with_even_takes(
        replace(parts, train=train, validation=(validation,)), tiny_job(on_progress=(reports := Reports()))
    )

    gains = [one.wet @ one.dry / (one.dry @ one.dry) for one in evened.train + evened.validation]
    usual = gains[3]
    assert usual in (pytest.approx(1), pytest.approx(1.4))
    assert gains == pytest.approx([1, 1.4, 0.9, usual, 2 * usual])
    assert ["take3" in message for message in reports.messages] == [True]
