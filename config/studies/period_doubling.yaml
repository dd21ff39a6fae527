title: Rayleigh-Bénard, Experiment I
model: ../models/rayleigh_benard.yaml
control: r
train: {from: 13.89, at: 13.91}
predict: 14.0
resolved: 3
scan: {to: 14.06}
step: 0.005
refine: true
