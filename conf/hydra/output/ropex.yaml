# @package hydra
# These are not in config.yaml, since `dvc exp run -S` cannot edit a file that holds an interpolation.
run:
  dir: ${ropex.output_folder:outputs/runs}
sweep:
  dir: ${ropex.output_folder:outputs/sweeps}
  subdir: ${hydra.job.num}
