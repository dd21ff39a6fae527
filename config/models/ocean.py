"""Thermohaline convection in a vertical plane, by finite volumes, at any resolution.

    ω_t + u·∇ω = ∇²ω + Ra (T - S)_x,      ω = -∇²ψ,   u = (ψ_z, -ψ_x)
    T_t + u·∇T = ∇²T + 10 h(z) ((1 + cos 2πs)/2 - T)
    S_t + u·∇S = ∇²S + h(z) (3.5 cos 2πs - beta sin πs)

The box is 5 wide and 1 deep, with walls that are free of stress and of flux. The latitude s runs
from -1/2 to 1/2, and h = exp(20 (z - 1)) confines the forcing to the surface. ψ lives on the inner
corners of the cells that hold T and S. Salt is conserved.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

RAYLEIGH, WIDTH = 4e4, 5.0


class Axis:
    """Operators along one direction, from n cells to the n - 1 faces between them."""

    def __init__(self, n, length):
        self.centres, spacing = (np.arange(n) + 0.5) * length / n, length / n
        self.faces = self.centres[:-1] + spacing / 2
        behind, ahead = (sparse.eye_array(n - 1, n, k=k) for k in (0, 1))
        self.slope, self.mean = (ahead - behind) / spacing, (ahead + behind) / 2
        self.centred = -self.mean @ self.slope.T  # among faces, with zero at the walls
        self.same, self.same_face = sparse.eye_array(n), sparse.eye_array(n - 1)


class Ocean:
    """The model on nx by nz cells, with the names that tipcast reads."""

    def __init__(self, nx, nz):
        self.axes = x, z = Axis(nx, WIDTH), Axis(nz, 1.0)
        corners, cells, kron = (nx - 1) * (nz - 1), nx * nz, sparse.kron
        parts = slice(corners), slice(corners, corners + cells), slice(corners + cells, None)
        psi, heat, salt = (sparse.eye_array(corners + 2 * cells, format="csr")[p] for p in parts)
        s, h = np.repeat(x.centres / WIDTH - 0.5, nz), np.tile(np.exp(20 * (z.centres - 1)), nx)

        curl = sparse.kronsum(z.slope @ z.slope.T, x.slope @ x.slope.T)
        diffusion = -sparse.kronsum(z.slope.T @ z.slope, x.slope.T @ x.slope)
        torque = kron(x.slope, z.mean)
        blocks = [
            [-curl @ curl / RAYLEIGH, torque, -torque],
            [None, diffusion - sparse.diags_array(10 * h), None],
            [None, None, diffusion],
        ]
        self.linear = sparse.block_array(blocks, format="csr")
        self.mass = sparse.block_diag([curl / RAYLEIGH, sparse.eye_array(2 * cells)], "csr")
        wave = np.cos(2 * np.pi * s)
        self.forcing = np.concatenate([np.zeros(corners), 5 * h * (1 + wave), 3.5 * h * wave])
        self.freshwater = -salt.T @ (h * np.sin(np.pi * s))

        # Each transport is the convergence of a velocity times what it carries.
        along, up = kron(x.centred, z.same_face), kron(x.same_face, z.centred)
        u, w = -kron(x.same_face, z.slope.T) @ psi, kron(x.slope.T, z.same_face) @ psi
        inward = [-psi.T @ along / RAYLEIGH, psi.T @ up / RAYLEIGH]
        inward += [t.T @ kron(x.slope.T, z.same) for t in (heat, salt)]
        inward += [t.T @ kron(x.same, z.slope.T) for t in (heat, salt)]
        loads = [curl @ psi] * 2 + [kron(x.mean, z.same) @ t for t in (heat, salt)]
        loads += [kron(x.same, z.mean) @ t for t in (heat, salt)]
        self.inward, self.load = sparse.hstack(inward, "csr"), sparse.vstack(loads, "csr")
        self.speed = sparse.vstack([up @ psi, along @ psi, u, u, w, w], "csr")

        self.parameters = {"beta": 0.3}
        self.observables = {"overturning": -psi.sum(axis=0) / corners}
        self.patterns = {
            f"{name}{k}": salt.T @ (h * function(2 * np.pi * k * (s + 0.5)))
            for k in (1, 2, 3)
            for name, function in (("cos", np.cos), ("sin", np.sin))
        }
        grids = [{"x": x.faces, "y": z.faces}, *[{"x": x.centres, "y": z.centres}] * 2]
        named = zip(("stream function", "temperature", "salinity"), parts, grids, strict=True)
        self.fields = {name: {"values": part, **grid} for name, part, grid in named}
        # On a grid below 32 by 16, this circulation has collapsed already.
        self.initial = self._refined(Ocean(32, 16)) if nx > 40 else self._spun_up(salt, s)

    def rhs(self, x, p):
        transport = self.inward @ ((self.speed @ x) * (self.load @ x))
        return self.forcing + p["beta"] * self.freshwater + self.linear @ x + transport

    def jacobian(self, x, p):
        speed, load = (sparse.diags_array(each @ x) for each in (self.speed, self.load))
        return self.linear + self.inward @ (speed @ self.load + load @ self.speed)

    def _spun_up(self, salt, s):
        """The circulation that sinks in the north: first favoured, then brought to beta = 0.3."""
        x = salt.T @ (0.3 * np.sin(np.pi * s))
        steps = np.append(np.geomspace(2e-3, 2, 45), np.full(30, 1e3))
        for step, beta in zip(
            steps, np.clip(np.linspace(-0.95, 0.38, 75), -0.15, 0.3), strict=True
        ):
            matrix = sparse.csc_array(self.mass / step - self.jacobian(x, {}))
            x = x + splu(matrix).solve(self.rhs(x, {"beta": beta}))
        return x

    def _refined(self, coarse):
        """The initial state of a coarser grid, interpolated."""
        pieces = []
        for old, new in zip(coarse.fields.values(), self.fields.values(), strict=True):
            wall = not pieces  # ψ vanishes there
            values = coarse.initial[old["values"]].reshape(len(old["x"]), -1)
            for key, length in (("y", 1.0), ("x", WIDTH)):
                knots = np.r_[0, old[key], length] if wall else old[key]
                rows = np.pad(values, ((0, 0), (1, 1))) if wall else values
                values = np.array([np.interp(new[key], knots, row) for row in rows]).T
            pieces.append(values.ravel() - (values.mean() if len(pieces) == 2 else 0))
        return np.concatenate(pieces)
