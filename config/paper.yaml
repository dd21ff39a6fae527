# Full size: snakemake --cores 2 --configfile config/paper.yaml
studies:
  - config/studies/period_doubling.yaml
  - config/studies/chaos.yaml
  - config/studies/cessi.yaml
  - config/studies/ks_doubling.yaml
  - config/studies/ks_chaos.yaml
overrides:
  cessi:
    drift: {paths: 1000000, chunk: 50000}
paper: true
