"""Copy the recordings in this workspace into build/, so that `dvc push` carries them."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("archive")
