"""The gallery of tipping. Its ranges were read off the branches of steady states.

The defaults of `best` were tuned on TUNED. HELD_OUT had no part in that, except that faults which
it showed are mended; docs/benchmarks.md names them.
"""

import random
from typing import Any

from systems import Spec, budworm, energy_balance, line, spec, tubular_reactor


def cessi_with_tracer() -> Spec:
    """Cessi (1994), and a passive tracer that is slower than the tipping mode."""
    mixing = "(1 + 6.2*(z - y)^2)"
    rates = {"y": f"F - y*{mixing}", "z": f"10*(1 - z) - z*{mixing}", "d": "0.2*(y - d)"}
    return spec(rates, {"y": 0.4, "z": 0.8, "d": 0.4}, F=0.855)


def five_boxes() -> Spec:
    """The AMOC of Wood et al. (2019) under doubled CO₂, in years, Sv and psu."""
    volumes = {"N": 0.3683, "T": 0.5418, "S": 0.6097, "P": 1.486}
    deep = "((447.35 - " + " - ".join(f"{v}*{n}" for n, v in volumes.items()) + ")/9.925)"
    q = "(16.2*(0.12*(7.919 - 3.87) + 0.79*(N - S))/(1 + 1.62e7*0.12*22e-8))"
    up, down = (f"(abs({q}) {sign} {q})/2" for sign in "+-")
    fluxes = {
        "N": f"{up}*(T - N) + {down}*({deep} - N) + 1.762*(T - N) - 35*(0.486 + 0.1311*H)",
        "T": f"{up}*(0.36*S + 0.64*P - T) + {down}*(N - T) + 1.872*(S - T) + 1.762*(N - T)"
        " - 35*(-0.997 + 0.6961*H)",
        "S": f"0.36*{up}*({deep} - S) + 0.36*{down}*(T - S) + 99.977*(P - S) + 1.872*(T - S)"
        f" + 33.264*({deep} - S) - 35*(1.265 - 0.2626*H)",
        "P": f"0.64*{up}*({deep} - P) + 0.64*{down}*(T - P) + 99.977*(S - P)"
        " - 35*(-0.754 - 0.5646*H)",
    }
    rates = {name: f"3.15e-4/{volumes[name]}*({flux})" for name, flux in fluxes.items()}
    return spec(rates, {"N": 35.3, "T": 36.4, "S": 34.4, "P": 34.7}, H=0)


def jacketed_reactor() -> Spec:
    """The stirred tank of Uppal, Ray and Poore (1974), with the heat capacity of its jacket."""
    burn = "Da*(1 - x)*exp(y)"
    rates = {"x": f"{burn} - x", "y": f"14*{burn} - y - 1.5*(y - j)", "j": "1.5*(y - j) - 3*j"}
    return spec(rates, {"x": 0.02, "y": 0.2}, Da=0.01)


def lake() -> Spec:
    """Phosphorus in soil, water and mud, after Carpenter (2005), with a faster burial."""
    release = "0.019*M*P^8/(2.4^8 + P^8)"
    rates = {
        "U": "L - 0.05*U",
        "P": f"0.05*U - 0.85*P + {release}",
        "M": f"0.7*P - 0.01*M - {release}",
    }
    return spec(rates, {"U": 10, "P": 0.6, "M": 40}, L=0.5)


def dryland() -> Spec:
    """Plants, soil water and surface water of Rietkerk et al. (2002), with Allee-like grazing."""
    uptake, soak = "0.05*P*W/(W + 5)", "0.2*O*(P + 1)/(P + 5)"
    rates = {
        "P": f"10*{uptake} - 0.25*P - 0.2*P/(P + 2)",
        "W": f"{soak} - {uptake} - 0.2*W",
        "O": f"R - {soak}",
    }
    return spec(rates, {"P": 35, "W": 5, "O": 11}, R=2)


def toggle() -> Spec:
    """The switch of Gardner, Cantor and Collins (2000), with its two messengers."""
    rates = {"m": "5*(a/(1 + v^2.5) - m)", "n": "4*(6/(1 + u^2) - n)", "u": "m - u", "v": "n - v"}
    return spec(rates, {"u": 0.1, "v": 6, "n": 6}, a=8)


def cascade() -> Spec:
    """Four cusps that drive each other on different time scales (Wunderling et al. 2021)."""
    rates = {
        "g": "(g - g^3 + 0.385*T/1.6 - 0.05*(a + 1))/8",
        "w": "(w - w^3 + 0.385*T/2.2 + 0.12*(g + 1))/4",
        "a": "a - a^3 + 0.385*T/3 + 0.1*(g + 1) + 0.02*(w + 1)",
        "f": "3*(f - f^3 + 0.385*T/4 + 0.03*(a + 1))",
    }
    return spec(rates, dict.fromkeys(rates, -1), T=1)


def pollinators(count: int) -> Spec:
    """Plants and their pollinators in a nested web (Lever et al. 2014), which d kills off."""
    rates, draw = {}, random.Random(0)
    for own, other, loss in (("p", "a", "0"), ("a", "p", "d")):
        for i in range(count):
            partners = range(count - i)
            gain = f"({len(partners) ** -0.5:.6f}*({' + '.join(f'{other}{j}' for j in partners)}))"
            x, crowding = f"{own}{i}", draw.uniform(0.8, 1.1)
            rates[x] = f"{x}*(-0.3 - {loss} - {crowding:.3f}*{x} + {gain}/(1 + 0.2*{gain})) + 1e-3"
    return spec(rates, dict.fromkeys(rates, 2), d=0.3)


def gene_network(count: int) -> Spec:
    """Michaelis-Menten regulation on a random graph (Gao, Barzel and Barabási 2016)."""
    rates, draw = {}, random.Random(0)
    for i in range(count):
        inputs = draw.sample([j for j in range(count) if j != i], draw.randint(2, 5))
        rates[f"x{i}"] = f"-x{i} + w*({' + '.join(f'x{j}^2/(1 + x{j}^2)' for j in inputs)})"
    return spec(rates, dict.fromkeys(rates, 3), w=1)


def explosion(points: int) -> Spec:
    """Frank-Kamenetskii's slab, which has no state to land on."""
    return line(points, {"u": ("{u_xx} + delta*exp({u})", "0", lambda x: 0.2)}, delta=2)


def schloegl(points: int) -> Spec:
    """Schlögl's reaction in a tube whose feed grows along it."""
    rate = "0.3*{u_xx} + {u} - {u}^3 + b*(0.7 + 0.6*{x})"
    return line(points, {"u": (rate, None, lambda x: -1.0)}, b=0)


def predator_and_prey() -> Spec:
    """Bazykin's predator and prey with an Allee effect, and a resource that limits the prey."""
    rates = {"x": "x*(x - 0.2)*(r - x) - x*y + 1e-4", "y": "y*(x - m)", "r": "2*(1 - r) - 0.2*x*r"}
    return spec(rates, {"x": 0.7, "y": 0.1, "r": 0.93}, m=0.7)


def _study(
    model: Spec, control: str, way: tuple[float, float, float], noise: dict[str, float], watch: str,
    **more: Any,
) -> dict[str, Any]:  # fmt: skip
    drift = dict(zip(("from", "to", "rate"), way, strict=True)) | {"watch": watch, **more}
    return {
        "model": model,
        "control": control,
        "train": {"at": way[0], "noise": noise},
        "drift": drift,
    }


TUNED = {
    "Cessi, slow tracer": _study(cessi_with_tracer(), "F", (0.85, 0.9, 2e-4), {"y": 0.0063}, "y"),
    "AMOC, five boxes": _study(
        five_boxes(), "H", (0.2, 0.6, 1e-5), {"N": 2e-4, "T": 2e-4}, "N", level=34.2
    ),
    "Jacketed reactor": _study(jacketed_reactor(), "Da", (0.03, 0.08, 2e-4), {"y": 0.01}, "y"),
    "Lake": _study(lake(), "L", (0.8, 1.6, 2e-5), {"P": 0.02}, "P"),
    "Energy balance PDE": _study(
        energy_balance(16), "Q", (335, 300, -0.02), {"T3": 0.3, "T12": 0.3}, "T4"
    ),
    "Explosion PDE": _study(explosion(19), "delta", (3, 4, 0.01), {"u7": 0.1}, "u10"),
    "Budworm PDE": _study(budworm(200), "R", (0.5, 0.7, 1e-4), {"u70": 0.1, "u120": 0.1}, "u100"),
}
HELD_OUT = {
    "Dryland": _study(dryland(), "R", (1.8, 1.1, -1e-4), {"W": 0.05, "O": 0.1}, "P"),
    "Predator and prey": _study(
        predator_and_prey(), "m", (0.7, 0.4, -1e-4), {"x": 1e-4}, "x", level=0.1
    ),
    "Toggle switch": _study(toggle(), "a", (16, 32, 0.005), {"m": 0.1, "n": 0.1}, "v"),
    "Cascade": _study(cascade(), "T", (1, 2.4, 5e-4), dict.fromkeys("gwaf", 0.004), "w", level=0),
    "Pollinators": _study(pollinators(8), "d", (0.3, 0.8, 5e-4), {"a0": 0.01, "p0": 0.01}, "a0"),
    "Tubular reactor PDE": _study(
        tubular_reactor(10), "D", (0.14, 0.2, 1e-4), {"T0": 2e-3}, "T5", level=1.1
    ),
    "Schlögl PDE": _study(
        schloegl(40), "b", (0.2, 0.5, 2e-4), {f"u{i}": 0.02 for i in range(1, 41)}, "u20"
    ),
    "Gene network": _study(
        gene_network(200), "w", (0.8, 0.45, -2e-4), {"x0": 0.1, "x1": 0.1, "x2": 0.1}, "x5"
    ),
}
