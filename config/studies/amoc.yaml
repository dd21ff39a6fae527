title: Collapse of the overturning in three boxes under a slow hosing
model: ../models/amoc.yaml
control: H
train: {at: 0.2, noise: {SN: 1e-6, ST: 1e-6}}
drift: {from: 0.2, to: 0.5, rate: 2e-5, watch: AMOC, level: 0, paths: 1000}
