# hydra/launcher=slurm: one Slurm job a run. Needs the `slurm` extra. Name yours: hydra.launcher.partition=cpu
defaults:
  - submitit_slurm
  - _self_

cpus_per_task: 2
timeout_min: 60
max_num_timeout: 10 # a job that runs out of time is requeued, and resumes from its checkpoint
