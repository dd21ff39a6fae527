title: The double gyre loses its symmetry
model: ../models/double_gyre.py # needs TransiFlow
control: Re
train: {at: 25}
scan: {to: 35, points: 41, watch: asymmetry}
budget: 2
