# snakemake --profile profiles/slurm, or tipcast run STUDY --profile slurm. See docs/cluster.md.
executor: slurm
jobs: 100
latency-wait: 60
rerun-incomplete: true

# These two work on any Slurm. With an accounting database, remove them and add
# default-resources: {slurm_account: NAME, slurm_partition: NAME}
slurm-status-command: squeue
slurm-no-account: true
slurm-init-seconds-before-status-checks: 5

# Memory and run time come from the rules. Stages of a few seconds share a Slurm job, two at a time.
cores: 2
groups:
  - base=derive
  - spectrum=derive
  - training=derive
  - opm=derive
  - refinement=derive
  - opm_refined=derive
  - equations=derive
  - noisy_spectrum=derive
  - noisy_training=derive
  - validation=derive
  - comparison=present
  - scan=present
  - tipping=present
  - summary=present
  - tipping_summary=present
  - figure_overview=present
  - figure_correlation=present
  - figure_baselines=present
  - figure_scan=present
  - figure_field=present
  - figure_noisy_training=present
  - figure_drift=present
  - figure_thresholds=present
  - page=present
