title: First passage of an overturning circulation, with 6,049 unknowns
model: ../models/thermohaline.py
control: beta
train:
  at: 0.30
  noise: {cos1: 0.02, sin1: 0.02, cos2: 0.02, sin2: 0.02, cos3: 0.02, sin3: 0.02}
drift: {from: 0.30, to: 0.38, rate: 2.0e-3, watch: overturning, level: 1.0, tipped: ever, paths: 10000}
