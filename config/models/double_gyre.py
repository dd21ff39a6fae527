"""The wind-driven double gyre of TransiFlow, whose symmetric flow gives way at a pitchfork.

A square basin on a β-plane, with no slip in the east and west and free slip in the north and
south. TransiFlow does the discretization; this file only leaves some of its unknowns out.
"""

import numpy as np
from scipy import sparse
from transiflow import Discretization

N = 48
basin = Discretization(
    {"Problem Type": "Double Gyre", "Rossby Parameter": 1000, "Wind Stress Parameter": 1000}, N, N
)

# TransiFlow stores (u, v, p) cell by cell, with x varying fastest. The velocities through the
# eastern and northern walls are dummies, and one pressure is arbitrary: all are held at zero.
index = np.arange(3 * N * N).reshape(N, N, 3)
u, v, pressure = index.T  # each indexed by x, then y
free = np.setdiff1d(index, np.r_[u[-1], v[:, -1], pressure[0, 0]])
embed = sparse.identity(index.size, format="csr")[:, free]


def _restricted(matrix):
    whole = sparse.csr_matrix((matrix.coA, matrix.jcoA, matrix.begA), (index.size,) * 2)
    return whole[free][:, free]


def rhs(x, p):
    basin.set_parameter("Reynolds Number", p["Re"])
    return basin.rhs(embed @ x)[free]


def jacobian(x, p):
    basin.set_parameter("Reynolds Number", p["Re"])
    return _restricted(basin.jacobian(embed @ x))


# ψ at the north-eastern corner of each cell, from v = ψ_x and ψ = 0 on the western wall.
psi = sparse.kron(np.tri(N) / N, sparse.identity(N), format="csr") @ embed[v.ravel()]
corners = np.arange(1, N + 1) / N
north = np.tile(np.sign(corners - 0.5), N)

parameters = {"Re": 16.0}
initial = np.zeros(free.size)
mass = _restricted(basin.mass_matrix())
observables = {
    "asymmetry": psi.T @ ((north == 0) / N),  # the mean of ψ on the middle latitude
    "transport": psi.T @ (-north / N**2),  # the mean of ψ, with its sign reversed in the north
}
fields = {"streamfunction": {"values": psi, "x": corners, "y": corners}}
