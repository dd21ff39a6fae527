title: Rayleigh-Bénard, Experiment II
model: ../models/rayleigh_benard.yaml
control: r
train: {from: 14.08, at: 14.10}
predict: 14.22
resolved: 5
scan: {to: 14.24}
step: 0.005
refine: true
