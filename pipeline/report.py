"""Write a capture's report and metrics.json."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("report")
