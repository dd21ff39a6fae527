"""A flame front: the Kuramoto-Sivashinsky equation by finite differences.

u_t = (u²)_x - u_xx - nu u_xxxx  on (0, π),  with u = u_xx = 0 at both ends
"""

import numpy as np
from scipy import sparse

N = 1200
h = np.pi / (N + 1)
points = h * np.arange(1, N + 1)
first = sparse.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(N, N), format="csr") / (2 * h)
second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(N, N), format="csr") / h**2

parameters = {"nu": 0.0305}
# Near the cycle. From other starts the front may end on a steady state, which is stable too.
amplitudes = [-0.41, 0.15, -0.15, -2.08, 1.07, -0.32, -0.39, -0.44, 0.31, -0.12, -0.04, -0.02]
initial = -2 * np.sin(np.outer(points, np.arange(1, 13))) @ amplitudes
observables = {f"a{k}": -np.sin(k * points) / (N + 1) for k in (1, 2, 3)}
fields = {"u": {"x": points}}


def rhs(u, p):
    return first @ u**2 - second @ (u + p["nu"] * (second @ u))


def jacobian(u, p):
    return first @ sparse.diags_array(2 * u) - second - p["nu"] * second @ second
