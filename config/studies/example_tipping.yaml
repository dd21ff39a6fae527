# A tipping study. Check it with `tipcast check FILE`, and build it with `tipcast run FILE`.
title: Collapse of a grazed pasture with fast consumers

# The model may also be a file: `model: my_model.yaml`.
model:
  equations: # the rate of change of each variable; ^ is a power
    v: v*(1 - v/K) - u*v^2/(1 + v^2) # vegetation, under the grazing pressure u
    u: 4*(c - u) + 6*w # the pressure adjusts to the stocking c as a damped oscillator,
    w: 6*(c - u) - 4*w + g*v^2 # and rises a little where there is more to eat
  parameters: {K: 10, g: 0.05, c: 2}
  initial: {v: 7, u: 2} # near the steady state to start from

control: c # the parameter that drifts

# A noisy run at one value, before the tipping. Intensities may use the parameters.
train: {at: 2.0, noise: {v: 0.4, u: 0.2}}
resolved: 1 # the number of modes to keep, or `auto`

drift:
  from: 2.0
  to: 3.0
  rate: 2e-3 # per unit of time
  noise: {v: 0.04, u: 0.02}
  watch: v # it has tipped once it stays beyond its value at the fold
  paths: 2000

slow: {v: v*(1 - v/K) - c*v^2/(1 + v^2)} # optional: your own reduction, as a baseline
