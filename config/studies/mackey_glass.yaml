title: The first period doubling of the Mackey-Glass equation
model: ../models/mackey_glass.yaml
control: τ
train: {from: 11, at: 12}
predict: 14.5
scan: {to: 15, points: 12, ranges: false}
