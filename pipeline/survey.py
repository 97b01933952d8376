"""Package a blind listening test from the test parts."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("survey")
