"""Check a capture, and remove its latency."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("align")
