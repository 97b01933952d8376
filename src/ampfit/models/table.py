"""The table of model families, which is everything that `model=` can choose.

It names classes as "module:Class", and `load` imports each when it is first needed. So families can nest each
other, and reading a model's settings imports neither PyTorch nor Numba.
"""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any


@cache
def load(name: str) -> Any:
    """A module that starts with a dot is in this package."""
    module, _, attribute = name.partition(":")
    return getattr(import_module(module, __package__), attribute)


@dataclass(frozen=True)
class Kind:
    """A stored structure, and the classes that its methods `stream`, `module` and `fused` make."""

    spec: str
    stream: str = ""
    module: str = ""
    passes: str = ""


@dataclass(frozen=True)
class Family:
    """`kind` is what it stores under its own name. Without one, it is made of other families' models.

    Give it a higher `revision` when the same settings and audio would give other weights or another sound.
    """

    settings_class: str
    kind: Kind | None = None
    revision: int = 1

    @property
    def settings(self) -> Any:
        return load(self.settings_class)


MODULE = Kind(".module_family:ModuleSpec", ".modules:ModuleStream", ".modules:Scaled")  # any `nn.Module`

FAMILIES = {
    "wavenet": Family(
        ".wavenet:WaveNetSettings",
        Kind(
            ".wavenet:WaveNetSpec",
            ".wavenet.stream:WaveNetStream",
            ".wavenet.module:WaveNet",
            ".wavenet.fused:FusedWaveNet",
        ),
    ),
    "recurrent": Family(
        ".recurrent:RecurrentSettings",
        Kind(
            ".recurrent:RecurrentSpec",
            ".recurrent.fused:RecurrentStream",
            ".recurrent.module:Recurrent",
            ".recurrent.fused:FusedRecurrent",
        ),
    ),
    "cascade": Family(
        ".cascade:CascadeSettings",
        Kind(
            ".cascade:CascadeSpec",
            ".cascade.fused:CascadeStream",
            ".cascade.module:Cascade",
            ".cascade.fused:FusedCascade",
        ),
        revision=2,
    ),
    "tcn": Family(".tcn:TcnSettings", Kind(".tcn:TcnSpec", ".tcn:TcnStream", MODULE.module)),
    "custom": Family(".custom:CustomSettings", Kind(".custom:CustomSpec", MODULE.stream, MODULE.module)),
    "linear": Family(".linear:LinearSettings", Kind(".linear:LinearSpec", ".linear.stream:LinearStream")),
    "hybrid": Family(".composite:HybridSettings"),
    "greybox": Family(".composite:GreyboxSettings", revision=2),
    "blend": Family(".composite:BlendSettings"),
    "container": Family(".container:ContainerSettings", Kind(".container:ContainerSpec")),
    "distilled": Family(".distilled:DistilledSettings", revision=2),
    "imported": Family(".families:ImportedSettings", Kind(".imported:ImportedSpec", ".imported:StepStream")),
}

_SHARED_KINDS = {
    "series": Kind(".composite:CompositeSpec"),
    "parallel": Kind(".composite:CompositeSpec"),
    "knob_network": Kind(
        ".knobs.network:KnobNetworkSpec",
        module=".knobs.module:KnobNetwork",
        passes=".knobs.fused:knob_passes",
    ),
    "tone_filter": Kind(".knobs.tone:ToneSpec"),
}


def kinds() -> dict[str, Kind]:
    """By the `kind` in `model.json`."""
    return {name: family.kind for name, family in FAMILIES.items() if family.kind} | _SHARED_KINDS
