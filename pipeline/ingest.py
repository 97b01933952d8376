"""Read a capture's takes, or simulate them, as mono float audio at one rate."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("ingest")
