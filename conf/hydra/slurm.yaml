# The defaults of hydra/launcher=submitit_slurm. A job that runs out of time is requeued, and resumes.
timeout_min: 240
max_num_timeout: 20
signal_delay_s: 60
cpus_per_task: 2
mem_gb: 4
