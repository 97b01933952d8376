"""The commands that need no workspace write what the release wrote."""

import json

import numpy as np
import pytest
import soundfile
from support.commands import run
from support.release import FIRST

pytestmark = [pytest.mark.services, pytest.mark.parametrize("release", [FIRST], indirect=True)]

SCRIPT = (
    "synth dry.wav --instrument guitar --seconds 6 --seed 1 --sample-rate 44100 --peak-dbfs -9",
    "synth note.wav --source source.yaml",
    "effect dry.wav wet.wav --chain chain.yaml",
    "effect note.wav echo.flac echo delay_ms=30 gain gain_db=-6 --tail-seconds 0.1",
    "record --write-signal signal.wav --seconds 20 --level -6",
    "decompose note.wav parts --harmonics 8",
    "check dry.wav wet.wav ingest.wet_channel=1 --json",
)


def test_a_shell_script_gives_the_same_files(release, tmp_path):
    then, now, verdicts = tmp_path / "then", tmp_path / "now", []
    for ampfit_of, folder in ((release.run, then), (run, now)):
        folder.mkdir()
        (folder / "source.yaml").write_text("{instrument: harp, seconds: 0.5, sample_rate: 16000}")
        (folder / "chain.yaml").write_text("- pedal\n- {effect: interface, latency_samples: 50}")
        said = [ampfit_of("ampfit", *line.split(), cwd=folder).stdout for line in SCRIPT]
        verdicts.append(json.loads(said[-1]))
    for key in ("sample_rate", "seconds", "latency_samples"):
        assert verdicts[1][key] == verdicts[0][key]
    assert isinstance(verdicts[1]["findings"], list)
    assert (now / "parts/decomposition.png").is_file()
    names = [path.relative_to(then) for path in (*then.rglob("*.wav"), then / "echo.flac")]
    assert len(names) == 8
    for name in names:
        old, new = (soundfile.info(folder / name) for folder in (then, now))
        assert (new.samplerate, new.subtype) == (old.samplerate, old.subtype), name
        samples = [soundfile.read(folder / name)[0] for folder in (now, then)]
        np.testing.assert_allclose(*samples, atol=1e-4, err_msg=str(name))
