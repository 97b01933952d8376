"""Separate the instrument from each mix of a data set, for transcribers to learn from."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("separate")
