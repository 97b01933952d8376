"""Neural models of amplifiers, pedals and microphones."""

import os

__version__ = "0.1.0"

# Nothing leaves the machine. These are read when MLflow and DVC are imported, so they are set first.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")
os.environ.setdefault("DVC_NO_ANALYTICS", "true")
