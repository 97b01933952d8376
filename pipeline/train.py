"""Train one model on one capture.

DVC passes a resolved file. Anything else goes to Hydra:

    python pipeline/train.py --multirun model=lstm model.hidden=16,32
"""

try:
    from ampfit import run_stage
except ImportError:
    raise SystemExit(
        "This Python lacks ampfit. Activate its environment "
        r"(source .venv/bin/activate; on Windows, .venv\Scripts\activate)."
    ) from None

if __name__ == "__main__":
    run_stage("train")
