import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.commands import REPOSITORY

from ampfit.api.composition import Composer, Config
from ampfit.config.overrides import from_mapping
from ampfit.errors import ConfigError
from ampfit.workspace.configure import AnyConfig
from ampfit.workspace.sweep import threads_for_each

pytestmark = pytest.mark.services

CONF = REPOSITORY / "conf"
PRESETS = sorted(f"{path.parent.name}={path.stem}" for path in CONF.glob("*/*.yaml"))


def compose(*overrides, **params):
    return Composer(AnyConfig, CONF, **params).compose(overrides, "here")


@pytest.mark.parametrize("preset", PRESETS)
def test_every_shipped_preset_is_valid(preset):
    config = compose(preset)
    for model in config.fit_models:
        assert compose(preset, f"model={model}").fit_models == config.fit_models


@pytest.mark.parametrize(
    ("preset", "nam_weights", "receptive_field"),
    [
        ("a1", 13_802, 4093),
        ("a1_lite", 6554, 4093),
        ("a1_feather", 3026, 4093),
        ("a1_nano", 842, 4093),
        ("a2", 12_146, 6347),
        ("a2_lite", 1871, 6347),
    ],
)
def test_presets_have_the_sizes_of_nams(preset, nam_weights, receptive_field):
    spec = compose(f"model={preset}").model.spec()
    assert sum(map(math.prod, spec.shapes().values())) + 1 == nam_weights  # NAM counts head_scale
    assert spec.context_samples + 1 == receptive_field


@pytest.mark.parametrize("key", ["optimizer.clip_norm=1.0", "loss.esr=1.0", "training.overlap=0.0"])
def test_naming_a_key_at_its_default_changes_nothing(key):
    section, _, rest = key.partition(".")
    name, _, value = rest.partition("=")
    assert compose(key) == compose() == compose(sections={section: {name: float(value)}})


def test_overrides_beat_presets_which_beat_params():
    sections = {"training": {"steps": 77, "seed": 5}}
    assert compose(sections=sections).training.steps == 77
    quick = compose("training=quick", sections=sections).training
    assert (quick.steps, quick.seed) == (None, 5)
    assert compose("training=quick", "training.steps=9", sections=sections).training.steps == 9
    assert compose(presets={"optimizer": "adam"}).optimizer.name == "adam"
    assert compose("optimizer=soap", presets={"optimizer": "adam"}).optimizer.name == "soap"


@pytest.mark.parametrize("text", ["${oc.env:HOME}", r"C:\${x}", "cost $5 {or} ${"])
def test_what_users_type_in_params_stays_text(text):
    assert compose(sections={"gear": {"notes": text}}).gear.notes == text


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["training.step=5"], "unknown key 'training.step'. Did you mean 'training.steps'?"),
        (["+training.stesp=5"], "unknown key 'training.stesp'. Did you mean 'training.steps'?"),
        (["model=lsmt"], "no model preset called 'lsmt'. Choose from: a1"),
        (["model=lstm", "model.layers=3"], "the chosen model has no setting 'layers'"),
        (["model=a2", "model.teachers=1"], "Did you mean 'training.teachers'"),
        (["model=hybrid", "model.channels=4"], "Did you mean 'model.network.channels'"),
        (["model=distilled", "model@model.teacher=imported", "model.path=a"], "mean 'model.teacher.path'"),
        (["model=distilled", "model.teacher.path=a"], "that has, with model@model.teacher="),
        (["model=distilled", "model.teacher=hybrid"], "Write model@model.teacher=hybrid"),
        (["model=hybrid", "model.network=lstm"], "Write model@model.network="),
        (["model=lstm", "model.hidden=0"], "model.hidden is 0, but must be greater than or equal to 1"),
        (["split.method=random"], "split.method is 'random', but must be 'auto'"),
        (["optimizer.learning_rate=nan"], "optimizer.learning_rate is nan"),
        (["model=lstm,gru"], "Use `ampfit sweep`"),
        (["fast"], "'fast' is not an override"),
        (["training.steps=" + "[" * 3000 + "]" * 3000], "too deeply nested"),
        (["gear.notes='" + "${" * 400 + "}" * 400 + "'"], "too deeply nested"),
        (["+a" + ".a" * 900 + "=1"], "too deeply nested"),
    ],
)
def test_bad_overrides_are_named(overrides, message):
    with pytest.raises(ConfigError) as error:
        compose(*overrides)
    assert message in str(error.value)


def test_a_key_that_is_the_users_to_choose_needs_no_plus():
    assert compose("ingest.tags.riff=chords").ingest.tags == {"riff": "chords"}
    assert compose("model=a2", "model.second.channels=4").model.second.channels == 4


TEXT = st.text(
    st.characters(codec="utf-8", exclude_categories=["Cc"]) | st.sampled_from('\\"${}'), max_size=12
).filter(lambda text: text != "???")  # Hydra's word for a missing value


@settings(max_examples=6)  # composing is slow, so each example holds five texts
@given(st.tuples(*[TEXT] * 5))
@example(("${a}", '\\"', "\\${", "a\\", "é {x}"))
def test_any_text_in_a_mapping_stays_that_text(texts):
    gear = dict(zip(("make", "model", "knobs", "notes", "modeled_by"), texts, strict=True))
    assert compose(*from_mapping({"gear": gear})).gear.model_dump(include=set(gear)) == gear


def test_aliases_in_a_preset_are_refused_before_hydra_expands_them(tmp_path):
    lines = ["a0: &a0 [1, 1, 1, 1]", *(f"a{k}: &a{k} [{f'*a{k - 1},' * 9}]" for k in range(1, 10))]
    (tmp_path / "bomb.yaml").write_text("\n".join(lines))
    with pytest.raises(ConfigError, match=r"bomb\.yaml"):
        Composer(Config, tmp_path)


def test_an_experiments_data_settings_are_told_apart():
    composer, overrides = Composer(Config, CONF), ["experiment=pickup", "split.seed=0", "training.steps=5"]
    changes = composer.capture_changes(composer.compose(overrides, "here"), overrides)
    assert changes["split"] == {"method": "per_take", "seed": 0}
    assert "training" not in changes


@pytest.mark.parametrize(
    ("jobs", "cpus", "threads"), [(1, 8, 8), (3, 8, 2), (4, 2, 1), (-1, 8, 1), (-7, 8, 4)]
)
def test_parallel_jobs_do_not_oversubscribe(jobs, cpus, threads):
    assert threads_for_each(jobs, cpus) == threads


def test_any_preset_can_teach_any_other():
    chosen = ["model@model.student=lstm_nam", "model@model.teacher=hybrid", "model.teacher.taps=512"]
    model = compose("model=distilled", *chosen).model
    assert (model.student, model.teacher.taps) == (compose("model=lstm_nam").model, 512)
    assert compose("model=distilled", "model@model.teacher=blend").model.teacher.family == "blend"
