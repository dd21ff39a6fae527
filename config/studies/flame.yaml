title: A flame front of 1,200 unknowns, through two bifurcations of its cycle
model: ../models/flame.py
control: nu
train: {at: 0.0305}
predict: 0.03002
scan: {to: 0.03002, points: 25}
