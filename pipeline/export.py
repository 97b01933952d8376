"""Write a model for each player that can hold it exactly, and verify the files."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("export")
