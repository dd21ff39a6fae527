title: Stommel-Cessi, tipping under a drifting freshwater flux
model: ../models/cessi.yaml
control: F
train: {at: 0.855, noise: {y: sqrt(eps)}, transient: 20, length: 60}
resolved: 1
step: 0.001
drift: {from: 0.85, to: 0.9, rate: 2.0e-4, noise: {y: sqrt(eps)/50}, watch: y, paths: 10000}
slow: {y: F - y*(1 + mu*(1 - y)^2)} # the slow manifold z = 1
