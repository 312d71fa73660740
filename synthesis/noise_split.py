"""How a residual is shared between process and measurement noise."""

import numpy as np

from certify.exact import ZERO, Matrix, Rational, Vector, identity, matrix
from certify.sets import Region
from synthesis.bodies import Body
from synthesis.numeric import Array, below


class NoiseSplit:
    """Along each axis, W and (1 + g) V take their part of a residual in proportion to their widths.

    For two boxes that explains every residual that can be explained.
    """

    def __init__(self, W: Region, V: Region | None, units: Array) -> None:
        self.W, self.V, self.units = Body(W), None if V is None else Body(V), units

    def sizes(self, residuals: Array, gain: float) -> Array:
        """For each residual, the factor by which both sets must widen to hold their parts of it."""
        floor = 1e-7 * self.units
        if self.V is None:
            return self.W.gauge(residuals - self.W.centre, floor)
        offsets = residuals - self.W.centre - (1 + gain) * self.V.centre
        share = self.W.half_widths() / (self.W.half_widths() + (1 + gain) * self.V.half_widths())
        process, measurement = self.W.gauge(offsets * share, floor), self.V.gauge(offsets * (1 - share), floor)
        return np.asarray(np.maximum(process, measurement / (1 + gain)))

    def share(self, gain: Rational) -> Matrix:
        """[S s], such that the process noise's part of a residual η is S η + s."""
        n = self.W.region.size
        (w_low, w_high), (v_low, v_high) = (_extent(body) for body in (self.W, self.V or self.W))
        rows = []
        for axis in range(n):
            process, measurement = w_high[axis] - w_low[axis], (1 + gain) * (v_high[axis] - v_low[axis])
            part = process / (process + measurement)
            part = below(part, 9) if self.W.round or (self.V and self.V.round) else part
            centre = (w_high[axis] + w_low[axis]) / 2
            constant = centre - part * (centre + (1 + gain) * (v_high[axis] + v_low[axis]) / 2)
            rows.append([part if k == axis else ZERO for k in range(n)] + [constant])
        return matrix(rows, n + 1)


def _extent(body: Body) -> tuple[Vector, Vector]:
    axes = identity(body.region.size)
    return [-low for low in body.region.support(-axes)], body.region.support(axes)
