"""The fluidic pinball (Deng et al. 2020): three cylinders at rest, in [-6, 20] × [-6, 6].

Their centres form an equilateral triangle of side 1.5 that points upstream. The steady flow has a
Hopf point, and later a pitchfork at which the jet between the rear cylinders bends to one side.
The equations and the state are described in wake.py.
"""

import numpy as np
from wake import Wake, clearance

CENTRES = [-0.75 * np.sqrt(3) + 0j, 0.75j, -0.75j]


def _size(z):
    """Fine on the cylinders and in the near wake, coarse far from both."""
    along = np.clip(z.real, 0, None)
    outside = np.maximum(abs(z - along) - 1.7 - 0.08 * along, 0)
    street = 0.19 + 0.024 * along + 0.35 * outside
    return np.minimum(0.1 + 0.22 * clearance(z, CENTRES), street).clip(max=1.5)


flow = Wake((-6, 20, 6), CENTRES, _size, slip=False)

parameters = {"Re": 15.0}
initial = flow.stokes(parameters["Re"])
rhs, jacobian, mass = flow.rhs, flow.jacobian, flow.mass
observables = {"v_jet": flow.probe("v", 1, 0), "v_wake": flow.probe("v", 6, 0)}
fields = flow.fields()
