title: Fluidic pinball, from periodic flow to a torus
model: ../models/pinball.py # needs scikit-fem
control: Re
train: {at: 100}
predict: 104
scan: {to: 110, points: 21}
truth: false
