import pytest
from support.commands import run


def test_help_loads_no_heavy_library(tmp_path):
    code = "import sys, ampfit.cli.main; print(*sys.modules)"
    loaded = set(run("python", "-c", code, cwd=tmp_path).stdout.split())
    assert "ampfit.cli.fit" in loaded
    assert not loaded & {"numpy", "torch", "mlflow", "dvc", "hydra", "pydantic", "numba"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "dry.wav", "wet.wav"], "dry.wav: there is no such file"),
        (["fit", "dry.wav", "wet.wav", "training.steps=0"], "training.steps is 0"),
        (["fit", "dry.wav", "wet.wav", "--name", "a b"], "Try 'a_b'"),
        (["compare"], "is not an ampfit workspace"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, arguments, message):
    result = run("ampfit", *arguments, cwd=tmp_path, status=2)
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert list(tmp_path.iterdir()) == []
