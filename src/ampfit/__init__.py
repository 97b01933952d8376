"""Neural models of amplifiers, pedals and microphones.

The names in `__all__` are the public API, and docs/python.md describes them. All else may change.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ampfit.version import __version__ as __version__

# Nothing leaves the machine. These are read when MLflow and DVC are imported, so they are set first.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")
os.environ.setdefault("DVC_NO_ANALYTICS", "true")

# Each name is imported on first use, so that `import ampfit` is instant.
_HOMES = {
    "AmpfitError": "errors",
    "Link": "playback.rig",
    "Rig": "playback.rig",
    "apply_effects": "api.playing",
    "bake": "api.baking",
    "check": "api.fitting",
    "decompose": "analysis.decomposition",
    "edit": "api.editing",
    "esr": "api.playing",
    "export": "api.fitting",
    "fit": "api.fitting",
    "format_table": "comparison",
    "list_captures": "workspace.reading",
    "list_runs": "workspace.reading",
    "load_model": "api.playing",
    "load_parts": "workspace.reading",
    "pack": "workspace.packs",
    "play": "api.playing",
    "read_mono": "api.playing",
    "run_stage": "cli.stage",
    "save_model": "api.playing",
    "separate": "songs.separate",
    "synthesise": "api.playing",
    "transcribe": "songs.transcribe",
}

__all__ = [
    "AmpfitError",
    "Link",
    "Rig",
    "apply_effects",
    "bake",
    "check",
    "decompose",
    "edit",
    "esr",
    "export",
    "fit",
    "format_table",
    "list_captures",
    "list_runs",
    "load_model",
    "load_parts",
    "pack",
    "play",
    "read_mono",
    "run_stage",
    "save_model",
    "separate",
    "synthesise",
    "transcribe",
]

if TYPE_CHECKING:
    from ampfit.analysis.decomposition import decompose
    from ampfit.api.baking import bake
    from ampfit.api.editing import edit
    from ampfit.api.fitting import check, export, fit
    from ampfit.api.playing import apply_effects, esr, load_model, play, read_mono, save_model, synthesise
    from ampfit.cli.stage import run_stage
    from ampfit.comparison import format_table
    from ampfit.errors import AmpfitError
    from ampfit.playback.rig import Link, Rig
    from ampfit.songs.separate import separate
    from ampfit.songs.transcribe import transcribe
    from ampfit.workspace.packs import pack
    from ampfit.workspace.reading import list_captures, list_runs, load_parts
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ampfit' has no attribute {name!r}")
        return getattr(import_module(f"ampfit.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        """For completion in a notebook."""
        return [*__all__, "__version__"]
