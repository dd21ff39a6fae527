title: Cylinder wake at Re = 80, from shedding at Re = 60
model: ../models/cylinder.py # needs scikit-fem
control: Re
train: {at: 60}
predict: 80
