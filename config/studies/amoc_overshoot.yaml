# After Ritchie et al. (2023): the hosing rises to dH at the rate r, and falls back.
title: How large an overshoot of the hosing the overturning in three boxes survives
model: ../models/amoc.yaml
control: H
drift:
  course: dH/cosh(r*t)
  time: [-20000, 20000]
  watch: zN
  level: -0.1
  vary: {r: [5.99484e-4, 7.74264e-3], dH: {from: 0.38, to: 0.5, points: 5}}
