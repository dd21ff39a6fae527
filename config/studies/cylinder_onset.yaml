title: Cylinder wake, the onset of shedding from steady flow
model: ../models/cylinder.py # needs scikit-fem
control: Re
train: {at: 40}
scan: {to: 52, points: 25}
budget: 2
