"""The reduced model of a large one as NumPy code."""

import numpy as np
import xarray as xr

from tipcast.reduction.galerkin.reduced import Projected

_FUNCTIONS = '''

def _sum(coefficients, X, control, t=0.0):
    place = (2 * control - SPAN[0] - SPAN[1]) / (SPAN[1] - SPAN[0])
    weights = np.append(1.0, np.polynomial.chebyshev.chebval(place, FUNCTIONS))
    weights = np.append(weights, of_time(t))
    z = np.append(1.0, X)
    u = BUMPS.reshape(-1, len(z)) @ z
    z = np.append(z, np.where(np.arange(len(u)) < len(u) - ODD, 1, u) / (1 + u**2))
    return weights @ (coefficients @ z[FACTORS].prod(axis=1))


def rhs(t, X, control=CONTROL):
    """dX/dt. With noise, dX = rhs dt + NOISE @ dW."""
    return _sum(RATES, X, control, t)


def observe(X, control=CONTROL):
    """The observables, by name."""
    return dict(zip(NAMES, _sum(READOUT, X, control)))
'''
_OF_STEPPER = (
    "# The full model is a stepper, so this is the map X -> X + DT rhs(t, X) + NOISE @ dW."
)
_TIMELESS = '''

def of_time(t):
    """The model has no functions of the time."""
    return []'''
_IN_TIME = '''
from scipy.interpolate import CubicSpline  # noqa: E402

SPLINE = CubicSpline(TIMES, SCHEDULE)


def of_time(t):
    """The functions of the time since the start of the drift. They follow those of the control."""
    return SPLINE(np.clip(t, 0, TIMES[-1]))'''


def stored_script(data: xr.Dataset) -> str:
    """A module with `rhs(t, X)`, `observe(X)` and `X0`, from a stored model."""
    model = Projected.from_dataset(data)
    control = float(data.attrs["at"])
    arrays = {
        "SPAN": model.span,
        "FUNCTIONS": model.functions,
        "FACTORS": model.factors,
        "BUMPS": model.ridges,
        "RATES": model.rates,
        "READOUT": model.readout,
        "NOISE": model.noise,
        "X0": data["start"].values,
    }
    of_time = _TIMELESS
    if model.schedule is not None and model.schedule_time is not None:
        arrays |= {"TIMES": model.schedule_time, "SCHEDULE": model.schedule}
        of_time = _IN_TIME
    lines = [
        f'"""A reduced model of {model.size} coordinates, written by tipcast.\n',
        "Each row of FACTORS is a product of entries of (1, X, ridge functions). A row (b, a) of",
        "BUMPS is the ridge function 1 / (1 + (b + a X)^2). The coefficients of the products are",
        'sums over functions of the control, which are Chebyshev series on SPAN.\n"""\n',
        "import numpy as np\nfrom numpy import inf, nan  # noqa: F401\n",
        f"CONTROL = {control!r}",
        f"ODD = {model.odd_ridges or 0}  # So many last ridge functions have the factor b + a X.",
        *([_OF_STEPPER, f"DT = {model.map_step!r}"] if model.map_step else []),
        f"NAMES = {[str(name) for name in model.names]!r}",
        *(f"{name} = np.array({np.asarray(a).tolist()!r})" for name, a in arrays.items()),
        of_time,
    ]
    return "\n".join(lines) + "\n" + _FUNCTIONS
