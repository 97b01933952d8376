"""Split a capture into its training, validation and test parts."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("split")
