import pytest
from ruamel.yaml import YAML

from ampfit.config.yaml_text import check_yaml_limits, read_yaml
from ampfit.errors import ConfigError


def stacked(first, line, count):
    return "\n".join([f"a0: &a0 {first}", *(f"a{n}: &a{n} {line(f'*a{n - 1}')}" for n in range(1, count))])


BEYOND_THE_LIMITS = {
    "nested aliases": (stacked("[1, 1]", lambda alias: f"[{', '.join([alias] * 9)}]", 12), "20,000"),
    "nested merges": (stacked("{k: 1}", lambda alias: f"{{<<: [{alias}, {alias}]}}", 15), "20,000"),
    "a long text repeated": (f"a: &a {'x' * 50_000}\nb: [{'*a, ' * 1000}]", "20,000"),
    "a list in itself": ("a: &a [*a]", "line 1"),
    "a merge of itself": ("a: &a {b: {<<: *a}}", "line 1"),
    "brackets": ("a: " + "[" * 400 + "]" * 400, "32"),
    "indentation": ("".join(f"{' ' * n}a:\n" for n in range(40)), "line 33"),
    "depth through aliases": (stacked("[1]", lambda alias: f"[{alias}]", 100), "32"),
    "size": ("- 1\n" * 300_000, "1 MB"),
}
READERS = {"plain": read_yaml, "round trip": lambda path: read_yaml(path, YAML()), "check": check_yaml_limits}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("case", BEYOND_THE_LIMITS)
def test_what_would_hang_a_reader_is_refused(tmp_path, case, reader):
    text, cause = BEYOND_THE_LIMITS[case]
    (path := tmp_path / "settings.yaml").write_text(text)
    with pytest.raises(ConfigError, match=f"settings.yaml.*{cause}"):
        READERS[reader](path)


@pytest.mark.parametrize("reader", ["plain", "round trip"])
def test_anchors_and_merge_keys_serve_hundreds_of_captures(tmp_path, reader):
    lines = ["gear: &gear {make: Vox}", "base: &base {gear: *gear, dry: dry.wav, wet: none}"]
    lines += [f"amp{n}: {{<<: *base, wet: {n}.wav}}" for n in range(300)]
    (path := tmp_path / "params.yaml").write_text("\n".join(lines))
    assert READERS[reader](path)["amp299"] == {"gear": {"make": "Vox"}, "dry": "dry.wav", "wet": "299.wav"}


@pytest.mark.parametrize(
    "content", [b"a: [", b"a: *none", b"\0\5\x16\7\xff", b"? [[a]]\n: 1", b"a: !!bool x", b"%YAML 1.9\n---\n"]
)
def test_other_faults_are_left_to_the_reader(tmp_path, content):
    (path := tmp_path / "unused.yaml").write_bytes(content)
    check_yaml_limits(path)
    with pytest.raises(ConfigError, match=r"unused\.yaml"):
        read_yaml(path)
