# After Ritchie et al. (2023): the hosing rises to dH at the rate r, and stays.
title: How large a rise of the hosing the overturning in three boxes survives
model: ../models/amoc.yaml
control: H
drift:
  course: dH/cosh(r*min(t, 0))
  time: [-6000, 20000]
  watch: zN
  level: -0.1
  vary: {r: [2.15443e-3, 0.1], dH: {from: 0.34, to: 0.42, points: 5}}
