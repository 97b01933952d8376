"""Where the work runs. These settings never make DVC repeat a stage."""

from typing import Annotated, Literal

from pydantic import Field

from ampfit.config.base import Settings


class Runtime(Settings):
    device: Literal["auto", "cpu", "cuda", "mps"] = "auto"
    backend: Literal["auto", "fused", "torch"] = "auto"
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None  # None: every CPU that the process may use
    trust_code: bool = False  # run the Python code in someone else's model
