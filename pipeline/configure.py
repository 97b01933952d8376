"""Check params.yaml and conf/, and resolve them into one file a stage, under build/config/."""

try:
    from ampfit import run_stage
except ImportError:
    raise SystemExit(
        "This Python lacks ampfit. Activate its environment "
        r"(source .venv/bin/activate; on Windows, .venv\Scripts\activate)."
    ) from None

if __name__ == "__main__":
    run_stage("configure")
