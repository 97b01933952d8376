"""Score a model on the test part, time its playing, and log both to MLflow."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("evaluate")
