# Rate-induced collapse after Ritchie et al. (2023): the hosing rises to dH, below the Hopf point.
title: How fast a hosing collapses the overturning in three boxes
model: ../models/amoc.yaml
control: H
drift:
  course: dH/cosh(r*min(t, 0))
  time: [-2000, 12000]
  parameters: {dH: 0.365, r: 0.02}
  watch: zN
  level: -0.1
  vary: {r: {from: 0.005, to: 0.04, points: 8}}
