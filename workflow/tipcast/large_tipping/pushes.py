"""From Brownian increments to what each pattern gets, for any noise. It works in Itô's sense."""

import numpy as np
from scipy.signal import lfilter

from tipcast.arrays import Array
from tipcast.large_tipping.experiment import Ramp


class Pushes:
    """Those of some paths, in pieces of one length, in units of the sizes in `ramp.noise`."""

    def __init__(self, ramp: Ramp, piece: float, paths: int) -> None:
        self.g, self._piece, self._times = ramp.general, piece, ramp.correlation_times
        self._sizes = np.array([size or 1.0 for size in ramp.noise.values()])
        self._red = np.zeros((len(self._times), paths))

    @property
    def multiplicative(self) -> bool:
        """Whether `mixed` needs the observables."""
        return bool(self.g and self.g.multiplicative)

    def keep(self, paths: Array) -> None:
        """Go on with only those paths that a mask marks."""
        self._red = self._red[:, paths]

    def coloured(self, increments: Array) -> Array:
        """Increments (pieces, processes, paths), with the integral of η for each red process."""
        for k, tau in ((k, tau) for k, tau in enumerate(self._times) if tau):
            decay, before = np.exp(-self._piece / tau), self._red[[k]]
            white = increments[:, k] / self._piece
            red = lfilter([1 - decay], [1, -decay], white, 0, decay * before)[0]
            increments[:, k] -= tau * np.diff(red, axis=0, prepend=before)
            self._red[k] = red[-1]
        return increments

    def mixed(self, increments: Array, controls: Array, observed: Array | None = None) -> Array:
        """Pushes (pieces, patterns, paths). `observed` (observables, paths) is for the first."""
        if (g := self.g) is None:
            return increments
        if observed is None:
            pushes = g.at(np.zeros((len(controls), len(g.variables))), controls) @ increments
            return pushes / self._sizes[:, None]
        found = []
        for piece, c in zip(increments, controls, strict=True):
            push = np.einsum("puk,kp->up", g.at(observed.T, c), piece)
            found.append(push + self._piece * g.correction("ito", observed.T, c).T)
            observed = observed + np.asarray(g.response) @ found[-1]
        return np.array(found) / self._sizes[:, None]
