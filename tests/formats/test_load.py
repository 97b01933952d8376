import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.nam_files import EXAMPLES
from support.players import play_aidax
from support.random_models import DRY, linear, recurrent, wavenet

from ampfit.audio.files import write_audio
from ampfit.errors import FormatError
from ampfit.evaluation.metrics import esr
from ampfit.formats.load import MAX_FILE_BYTES, load_any
from ampfit.formats.nam import container_document, nam_document
from ampfit.formats.proteus import proteus_document
from ampfit.formats.rtneural import rtneural_document
from ampfit.models.engine import play
from ampfit.models.model import save_model

DOCUMENTS = {
    "old": nam_document(wavenet()),
    "new": nam_document(wavenet(gated=True, mixer=1)),
    "lstm": nam_document(recurrent(hidden=2)),
    "linear": nam_document(linear(4)),
    "container": container_document([nam_document(linear(2)), nam_document(linear(3))]),
    "steps": EXAMPLES["everything at once"],
    "convnet": EXAMPLES["ConvNet with batch normalisation"],
    "slimmable": EXAMPLES["slimmable"],
    "aidax": rtneural_document(recurrent(cell="gru", hidden=8)),
    "proteus": proteus_document(recurrent(44100, skip_gain=1.0)),
}
LAYER = "config/layers/0"


def changed(kind, changes, folder):
    document = json.loads(json.dumps(DOCUMENTS[kind]))
    for place, value in changes.items():
        *parents, last = (int(step) if step.lstrip("-").isdigit() else step for step in place.split("/"))
        node = document
        for step in parents:
            node = node[step]
        node[last] = copy.deepcopy(value)
    path = folder / "theirs.json"
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize(
    ("kind", "place", "value", "cause"),
    [
        ("old", "version", "0.4.0", "version '0.4.0'"),
        ("old", "version", "0.8.0", "upgrade ampfit"),
        ("old", "architecture", "Sequential", "architecture 'Sequential'"),
        ("old", "architecture", "ConcatWaveNet", "knob inputs"),
        ("old", f"{LAYER}/activation", "GELU", "activation 'GELU'"),
        ("new", f"{LAYER}/gating_mode", "mixed", "gating mode 'mixed'"),
        ("new", f"{LAYER}/groups_input", 2, "do not fit together"),
        ("new", f"{LAYER}/conv_pre_film/active", True, "weights where"),
        ("new", f"{LAYER}/slimmable", {"method": "prune"}, "slimming method 'prune'"),
        ("new", f"{LAYER}/attention", True, "option 'attention'"),
        ("old", "weights", [0.0] * 5, "has 5 weights where its layers need 98"),
        ("old", "weights", [0.0] * 99, "has 99 weights"),
        ("old", "weights/3", float("nan"), "not finite"),
        ("old", "weights/3", 1e300, "not finite"),
        ("old", "weights/3", "0.5", "not an array of numbers"),
        ("old", "sample_rate", 10**12, "sample rate"),
        ("old", "config/in_channels", 2, "more than one audio channel"),
        ("old", f"{LAYER}/channels", 10**5, "the limit is"),
        ("old", f"{LAYER}/dilations", [1, 10**9], "values of history"),
        ("old", f"{LAYER}/dilations", [1] * 5000, "5,000 layers"),
        ("old", f"{LAYER}/dilations", [1, 0], "not a usable count"),
        ("old", f"{LAYER}/head_size", 2, "weights where"),
        ("old", f"{LAYER}/condition_size", 3, "knob inputs"),
        ("lstm", "config/num_layers", 10**9, "the limit is"),
        ("lstm", "config/hidden_size", 3, "weights where"),
        ("linear", "config/bias", False, "has 5 weights"),
        ("container", "config/submodels", [], "submodels"),
        ("aidax", "in_shape/-1", 2, "shape"),
        ("aidax", "in_shape/-1", 4, "3 knob inputs"),
        ("aidax", "in_skip", True, "'in_skip' is true"),
        ("aidax", "layers/0/type", "conv1d", "conv1d, dense"),
        ("aidax", "layers/1/activation", "tanh", "activation after"),
        ("aidax", "layers/0/shape/-1", 12, "shape"),
        ("proteus", "model_data/input_size", 2, "shape"),
        ("proteus", "model_data/input_size", 4, "3 knob inputs"),
        ("proteus", "state_dict/lin.bias", None, "'lin.bias' is missing"),
    ],
)
def test_what_cannot_be_played_right_is_refused(kind, place, value, cause, tmp_path):
    path = changed(kind, {place: value}, tmp_path)
    with pytest.raises(FormatError) as refusal:
        load_any(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert cause in str(refusal.value)


def places(node, prefix=""):
    children = (
        node.items() if isinstance(node, dict) else enumerate(node[:2]) if isinstance(node, list) else ()
    )
    for key, child in children:
        yield f"{prefix}{key}"
        yield from places(child, f"{prefix}{key}/")


EVERY_PLACE = [(kind, place) for kind, document in DOCUMENTS.items() for place in places(document)]
ODD_VALUES = [None, True, -1, 0, 1.5, 10**400, float("inf"), float("nan"), "x", [], [[1], 2], {}, {"a": 1}]


@pytest.mark.services
@settings(max_examples=500)
@given(st.sampled_from(EVERY_PLACE), st.sampled_from(ODD_VALUES))
def test_any_damage_gives_a_refusal_or_a_whole_model(tmp_path_factory, where, value):
    kind, place = where
    try:
        model = load_any(changed(kind, {place: value}, tmp_path_factory.getbasetemp()))
    except FormatError:
        return
    assert {name: weight.shape for name, weight in model.weights.items()} == model.spec.shapes()
    assert all(weight.dtype == np.float32 and np.isfinite(weight).all() for weight in model.weights.values())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (json.dumps(DOCUMENTS["old"]).encode()[:-40], "cut off"),
        (b'{"a":' * 100_000, "levels deep"),
        (b"\x80\x04cos\nsystem\n", "not a model"),
        (b"<html>Sign in</html>", "a web page"),
        (b'{"activation": "gated", "residual_channels": 4, "variables": []}', "a WaveNet for GuitarML"),
        (b"PK\x03\x04", "an archive. Unpack it"),
        (b"{}", "JSON, but not a model"),
    ],
    ids=["empty", "cut", "deep", "pickle", "page", "guitarml", "zip", "other"],
)
def test_files_that_are_no_models_are_refused(content, cause, tmp_path):
    (tmp_path / "amp.nam").write_bytes(content)
    with pytest.raises(FormatError, match=cause):
        load_any(tmp_path / "amp.nam")


def test_a_huge_file_a_missing_one_and_a_bare_folder_are_refused(tmp_path):
    with (tmp_path / "huge.nam").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, cause in (
        ("huge.nam", "far more than any model"),
        ("gone.nam", "Check the path"),
        ("", "folder"),
    ):
        with pytest.raises(FormatError, match=cause):
            load_any(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_a_file_saved_by_an_editor_is_read(encoding, tmp_path):
    text = json.dumps({**DOCUMENTS["old"], "metadata": {"name": "Señor"}}, ensure_ascii=False, indent=1)
    (tmp_path / "AMP.NAM").write_text(text, encoding, newline="\r\n")
    assert esr(play(wavenet(), DRY), play(load_any(tmp_path / "AMP.NAM"), DRY)) < 1e-12


def test_the_last_weight_is_the_head_scale_and_48_khz_is_assumed(tmp_path):
    model = load_any(changed("old", {"config/head_scale": 9, "sample_rate": None}, tmp_path))
    assert (model.spec.head_scale, model.sample_rate) == (pytest.approx(0.3), 48000)


def test_rtneural_gains_and_skip_are_played_as_aidax_plays_them(tmp_path):
    changes = {"in_gain": -4.5, "out_gain": 7, "in_skip": 1, "metadata/samplerate": "44100"}
    path = changed("aidax", changes, tmp_path)
    assert load_any(path).sample_rate == 44100
    assert esr(play_aidax(path, DRY[:400]), play(load_any(path), DRY[:400])) < 1e-9


@pytest.mark.parametrize("name", ["", "model.json", "weights.safetensors"])
def test_our_own_model_is_found_by_its_folder_or_either_file(name, tmp_path):
    save_model(wavenet(), tmp_path)
    assert load_any(tmp_path / name).spec == wavenet().spec


@pytest.mark.parametrize(
    ("model", "cause"),
    [(linear(9, bias=np.inf), "not finite"), (wavenet(dilations=(1, 10**9)), "the limit is")],
)
def test_our_own_folder_gets_the_same_checks(model, cause, tmp_path):
    save_model(model, tmp_path)
    with pytest.raises(FormatError, match=cause):
        load_any(tmp_path)


@pytest.mark.parametrize(
    ("samples", "cause"), [(np.zeros(9), "silent"), (np.ones(88001), "order of the arguments")]
)
def test_audio_that_is_no_impulse_response_is_refused(samples, cause, tmp_path):
    write_audio(tmp_path / "cab.wav", samples.astype(np.float32), 8000)
    with pytest.raises(FormatError, match=cause):
        load_any(tmp_path / "cab.wav")


def test_a_checkpoint_is_named_and_not_opened(tmp_path):
    (tmp_path / "best.ckpt").write_bytes(b"PK\x03\x04")
    with pytest.raises(FormatError, match="is a PyTorch checkpoint"):
        load_any(tmp_path / "best.ckpt")
