"""The wake of a cylinder, which starts to shed vortices at a Hopf point.

The cylinder has diameter 1 and sits at the origin of [-20, 35] × [-25, 25], between slip walls.
The equations and the state are described in wake.py.
"""

import numpy as np
from wake import Wake, clearance

CENTRES = [0j]


def _size(z):
    """Fine on the cylinder and along the vortex street, coarse far from both."""
    along = np.clip(z.real, 0, None)
    outside = np.maximum(abs(z - along) - 1.2 - 0.07 * along, 0)
    street = 0.19 + 0.017 * along + 0.27 * outside
    return np.minimum(0.09 + 0.15 * clearance(z, CENTRES), street).clip(max=4)


flow = Wake((-20, 35, 25), CENTRES, _size, slip=True)

parameters = {"Re": 40.0}
initial = flow.stokes(parameters["Re"])
rhs, jacobian, mass = flow.rhs, flow.jacobian, flow.mass
observables = {"v_wake": flow.probe("v", 3, 0), "u_wake": flow.probe("u", 3, 0)}
fields = flow.fields()
