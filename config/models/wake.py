"""Plane flow past discs of diameter 1 in a stream of speed 1, for cylinder.py and pinball.py.

    u_t + u·∇u = -∇p + ∇²u / Re,        ∇·u = 0

Taylor-Hood elements from scikit-fem, curved along the discs, with a natural outflow on the right.
The state is u, then v, on the nodes where they are not prescribed, then p on the vertices.
"""

from itertools import pairwise

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay, KDTree

RADIUS = 0.5


def clearance(z, centres):
    """The distance to the nearest disc. Points of the plane are complex numbers here."""
    return abs(z[..., None] - np.asarray(centres)).min(axis=-1) - RADIUS


def _spaced(curve, size):
    """Points about `size` apart on a finely sampled curve, without its last one."""
    count = np.r_[0, np.cumsum(abs(np.diff(curve)) / size((curve[1:] + curve[:-1]) / 2))]
    return np.interp(np.linspace(0, count[-1], round(count[-1]), endpoint=False), count, curve)


def _outline(box, centres, size):
    """Boundary points of the upper half of the domain."""
    left, right, top = box
    turn, on_axis = np.linspace(np.pi, 0, 2001), sorted(c.real for c in centres if c.imag == 0)
    corners = [right, right + 1j * top, left + 1j * top, left]
    ends = [left, *(c + side for c in on_axis for side in (-RADIUS, RADIUS)), right]
    lines = [*pairwise(corners), *zip(ends[::2], ends[1::2], strict=True)]
    curves = [np.linspace(a, b, 2001, dtype=complex) for a, b in lines]
    curves += [c + RADIUS * np.exp(1j * turn) for c in on_axis]
    curves += [c + RADIUS * np.exp(2j * turn) for c in centres if c.imag > 0]
    return np.concatenate([_spaced(curve, size) for curve in curves])


def _plane(z):
    return np.column_stack([z.real, z.imag])


def _triangles(z, centres):
    triangles = Delaunay(_plane(z)).simplices
    return triangles[clearance(z[triangles].mean(axis=1), centres) > 0]


def mirrored_mesh(box, centres, size):
    """Mesh [left, right] × [-top, top] less the discs, with edges about `size(z)` long."""
    left, right, top = box
    outline = _outline(box, centres, size)

    # Scatter candidates, densest near the origin, and keep those with room around them.
    radius, angle = np.outer([2**0.5, 3**0.5], np.arange(60_000)) % 1
    z = np.expm1(radius * np.log1p(np.hypot(right - left, top))) * np.exp(1j * np.pi * angle)
    z = z[(left < z.real) & (z.real < right) & (z.imag < top) & (clearance(z, centres) > 0)]
    z = np.r_[outline, z[np.argsort(size(z), kind="stable")]]
    points, room = _plane(z), 0.85 * size(z)
    tree, crowded, keep = KDTree(points), np.zeros(z.size, bool), []
    for i in range(z.size):
        if i < outline.size or not crowded[i]:
            crowded[tree.query_ball_point(points[i], room[i])] = True
            keep.append(i)
    z = z[keep]

    # Move each inner point to the weighted centre of its triangles, a few times.
    for _ in range(20):
        triangles = _triangles(z, centres)
        a, b, c = z[triangles.T]
        middle = (a + b + c) / 3
        weight = abs(((b - a).conj() * (c - a)).imag) / size(middle) ** 2
        sums = np.zeros((z.size, 2), complex)
        np.add.at(sums, triangles.T, np.column_stack([weight * middle, weight]))
        z[outline.size :] = (sums[:, 0] / sums[:, 1])[outline.size :]

    triangles, above = _triangles(z, centres), z.imag > 1e-9
    image = np.where(above, z.size + np.cumsum(above) - 1, np.arange(z.size))
    z, triangles = np.r_[z, z[above].conj()], np.r_[triangles, image[triangles]]
    return skfem.MeshTri(_plane(z).T.copy(), triangles.T.copy())


def _curved(mesh, centres):
    """The quadratic mesh whose mid-edge nodes lie on the discs."""
    curved = skfem.MeshTri2.from_mesh(mesh)
    z = curved.doflocs[0] + 1j * curved.doflocs[1]
    for centre in centres:
        on = abs(z - centre) < RADIUS + 1e-5
        z[on] = centre + RADIUS * (z[on] - centre) / abs(z[on] - centre)
    return skfem.MeshTri2(_plane(z).T.copy(), curved.t)


class Wake:
    """The discrete equations. With `slip`, u is free on the top and bottom; otherwise it is 1."""

    def __init__(self, box, centres, size, slip):
        self.mesh = mirrored_mesh(box, centres, size)
        basis = skfem.Basis(_curved(self.mesh, centres), skfem.ElementTriP2(), intorder=5)
        linear = basis.with_element(skfem.ElementTriP1())
        n, (x, y) = basis.N, basis.doflocs

        wall = clearance(x + 1j * y, centres) < 1e-6
        inflow, sides = np.isclose(x, box[0]), np.isclose(abs(y), box[2])
        stream = inflow if slip else inflow | sides
        free = ~np.r_[wall | stream, wall | inflow | sides, np.zeros(linear.N, bool)]
        # All nodal values are `self.embed @ x + self.lift`.
        self.embed = embed = sparse.identity(free.size, format="csr")[:, free]
        self.lift = np.r_[stream, np.zeros(n + linear.N)]
        self.rows = {"u": embed[:n], "v": embed[n : 2 * n]}

        def form(integrand, test=basis):
            return skfem.BilinearForm(lambda a, b, _: integrand(a, b)).assemble(basis, test)

        def on_velocity(block):
            empty = sparse.csr_matrix((linear.N, linear.N))
            return embed.T @ sparse.block_diag([block, block, empty], format="csr")

        dx, dy = (form(lambda a, b, i=i: a.grad[i] * b, linear) for i in (0, 1))
        saddle = embed.T @ sparse.bmat([[None, None, dx.T], [None, None, dy.T], [dx, dy, None]])
        viscous = -on_velocity(form(lambda a, b: (a.grad * b.grad).sum(axis=0)))
        self.mass = (on_velocity(form(lambda a, b: a * b)) @ embed).tocsc()
        self.saddle, self.saddle_lift = (saddle @ embed).tocsr(), saddle @ self.lift
        self.viscous, self.viscous_lift = (viscous @ embed).tocsr(), viscous @ self.lift
        area = skfem.LinearForm(lambda b, _: b).assemble(linear)
        self.curl = sparse.diags(1 / area) @ sparse.hstack([-dy, dx], format="csr")

        # Advection is evaluated from these tables, on all elements at once. The indices are
        # c, d: direction; i, j: node of the element; q: quadrature point; e: element.
        self.nodes = np.stack([basis.element_dofs, basis.element_dofs + n])  # cie
        shapes = [basis.elem.lbasis(basis.X, i) for i in range(6)]
        self.shape = np.stack([value for value, _ in shapes], axis=-1)  # qi
        self.slope = np.stack([slope for _, slope in shapes], axis=-1)  # dqi, reference element
        metric = basis.mapping.invDF(basis.X) * basis.dx
        self.metric = metric.transpose(0, 1, 3, 2).copy()  # ∂ξ_d/∂x_c times the weight: dcqe
        self.collect = embed[self.nodes.ravel()].T.tocsr()

        # Where each entry of the element matrices (cdije) goes in the sparse Jacobian.
        index = np.where(free, np.cumsum(free) - 1, -1)[self.nodes]
        row, column = np.broadcast_arrays(index[:, None, :, None], index[None, :, None, :])
        self.inner, total = (row >= 0) & (column >= 0), embed.shape[1]
        entries, self.slot = np.unique((row * total + column)[self.inner], return_inverse=True)
        self.pattern = sparse.csr_matrix(
            (np.ones(entries.size), divmod(entries, total)), (total,) * 2
        )

    def _flow(self, x):
        """The weighted velocity (dqe) and the gradient (cdqe), along the reference axes."""
        nodal = (self.embed @ x + self.lift)[self.nodes]
        return np.einsum("dcqe,cqe->dqe", self.metric, self.shape @ nodal), self.slope @ nodal[
            :, None
        ]

    def rhs(self, x, p):
        advection = self.shape.T @ np.einsum("dqe,cdqe->cqe", *self._flow(x))
        stokes = (
            self.saddle @ x + self.saddle_lift + (self.viscous @ x + self.viscous_lift) / p["Re"]
        )
        return stokes - self.collect @ advection.ravel()

    def jacobian(self, x, p):
        velocity, gradient = self._flow(x)
        shear = np.einsum("ckqe,kdqe->cdqe", gradient, self.metric)
        local = np.einsum("qi,qj->ijq", self.shape, self.shape).reshape(36, -1) @ shear
        transport = np.einsum("qi,dqj->ijdq", self.shape, self.slope).reshape(36, -1)
        local[[0, 1], [0, 1]] += transport @ velocity.reshape(transport.shape[1], -1)
        advection = self.pattern.copy()
        advection.data = np.bincount(self.slot, local.ravel()[self.inner.ravel()])
        return self.saddle + self.viscous / p["Re"] - advection

    def stokes(self, reynolds):
        """Creeping flow: it meets the constraint, and Newton's method can start from it."""
        matrix = (self.saddle + self.viscous / reynolds).tocsc()
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        return lu.solve(-self.saddle_lift - self.viscous_lift / reynolds)

    def probe(self, component, x, y):
        """The weights that give "u" or "v" at a point at least one cell from every boundary."""
        at = skfem.Basis(self.mesh, skfem.ElementTriP2()).probes(np.array([[x], [y]], float))
        return (at @ self.rows[component]).toarray().ravel()

    def vorticity(self, x):
        return self.curl @ (self.embed @ x + self.lift)[: self.curl.shape[1]]

    def fields(self):
        x, y = self.mesh.p
        where = {"x": x, "y": y, "triangles": self.mesh.t.T}
        return {
            "vorticity": {"values": self.vorticity, **where},
            "v": {"values": self.rows["v"][: x.size], **where},
        }
