"""Bring MLflow up to date, and print the comparison table."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("summary")
