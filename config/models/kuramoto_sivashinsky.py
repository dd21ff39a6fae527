"""Write the arrays of the Kuramoto-Sivashinsky equation for odd solutions.

    a_k' = (k² - ν k⁴) a_k - k Σ_j a_j a_(k-j),    a_(-k) = -a_k,    k = 1 … N

Usage: python kuramoto_sivashinsky.py MODES FILE.npz
"""

import sys
from typing import Any

import numpy as np


def arrays(modes: int) -> dict[str, Any]:
    """The arguments of tipcast.ArrayModel."""
    wavenumbers = np.arange(1, modes + 1)
    k, j = np.meshgrid(wavenumbers, np.arange(-modes, modes + 1), indexing="ij")
    present = (j != 0) & (j != k) & (abs(k - j) <= modes)
    k, j = k[present], j[present]
    return {
        "variables": [f"a{n}" for n in wavenumbers],
        "initial": np.where(wavenumbers <= 2, 0.1, 0.0),
        "control": "nu",
        "value": 0.0305,
        "linear": wavenumbers**2.0,
        "linear_slope": -(wavenumbers**4.0),
        "quadratic": np.array([k - 1, abs(j) - 1, abs(k - j) - 1, -k * np.sign(j * (k - j))]),
    }


if __name__ == "__main__":
    np.savez_compressed(sys.argv[2], **arrays(int(sys.argv[1])))
