# What `make run` builds. See docs/configuration.md.
studies:
  - config/studies/period_doubling.yaml
  - config/studies/chaos.yaml
  - config/studies/cessi.yaml
paper: true
