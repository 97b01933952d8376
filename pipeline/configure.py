"""Check params.yaml and conf/, and resolve them into one file a stage, under build/config/."""

from ampfit import run_stage

if __name__ == "__main__":
    run_stage("configure")
