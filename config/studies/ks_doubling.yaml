title: Kuramoto-Sivashinsky, period doubling
model: ../models/kuramoto_sivashinsky.npz
control: nu
# From the full model's diagram (docs/results.md): as nu falls, the orbit loses its symmetry at
# 0.03032, doubles at 0.03005 and again at 0.02999, and is chaotic from 0.02997.
train: {from: 0.03017, at: 0.03015}
predict: 0.03002
resolved: 12
parameterized: 4
run: {length: 300}
field: sine
