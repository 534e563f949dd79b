# The plugin's launcher, set so that a job that runs out of time is requeued, and resumes.
defaults:
  - slurm_schema
  - _self_

timeout_min: 240
max_num_timeout: 20
signal_delay_s: 60
cpus_per_task: 2
mem_gb: 4
