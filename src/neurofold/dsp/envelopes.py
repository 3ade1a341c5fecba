"""What EMD and MEMD share: extrema, their mirror images beyond the ends, and the spline through them."""

import numpy as np
from numpy.typing import NDArray

from neurofold.dsp.batches import Floats
from neurofold.system.compiling import compiled

Indices = NDArray[np.int64]
SPARE_KNOTS = 6
kernel = compiled(error_model="numpy", fastmath={"contract"})


@kernel
def find_extrema(y: Floats, extrema: Indices) -> tuple[int, bool]:
    """Fill `extrema` with the positions of maxima and minima, which alternate. Returns their number and
    whether the first is a maximum."""
    count, has_plateau = np.uint64(0), False
    rising = len(y) > 1 and y[1] > y[0]
    first_is_maximum = rising
    for at in range(1, len(y)):
        # Without branches: in noise, no processor can guess where the next extremum is.
        here, before = y[np.uint64(at)], y[np.uint64(at - 1)]
        extrema[count] = at - 1
        count += np.uint64((here > before) != rising)
        rising = here > before
        has_plateau |= here == before
    if has_plateau:
        return _extrema_with_plateaus(y, extrema)
    return np.int64(count), first_is_maximum  # type: ignore[return-value]


@kernel
def _extrema_with_plateaus(y: Floats, extrema: Indices) -> tuple[int, bool]:
    """A flat top counts once, at its middle."""
    count, slope, reached, first_is_maximum = 0, 0.0, 0, False
    for at in range(1, len(y)):
        step = y[at] - y[at - 1]
        if step != 0:
            if slope != 0 and (step > 0) != (slope > 0):
                first_is_maximum = slope > 0 if count == 0 else first_is_maximum
                extrema[count] = int(np.rint((reached + at - 1) / 2))
                count += 1
            slope, reached = step, at
    return count, first_is_maximum


@kernel
def _beyond_end(
    y: Floats, extrema: Indices, count: int, inward: int, end_is_maximum: bool, own_kind: bool
) -> tuple[int, int, int]:
    """Rilling, Flandrin and Gonçalves' mirroring: the axis, and the nearer and farther sample (-1: none)
    whose images continue one envelope. `own_kind`: it is the envelope of the extremum nearest this end."""
    edge, first = (0, 0) if inward > 0 else (len(y) - 1, count - 1)
    e0, e1, e2 = extrema[first], extrema[first + inward], extrema[first + 2 * inward]
    e3 = extrema[first + 3 * inward] if count > 3 else -1
    e4 = extrema[first + 4 * inward] if count > 4 else -1
    if y[edge] <= y[e1] if end_is_maximum else y[edge] >= y[e1]:
        return (edge, e0, e2) if own_kind else (edge, edge, e1)  # the end itself is an extremum
    reach = min(abs((e4 if count > 4 else e2) - e0), abs((e3 if count > 3 else e1) - e0))
    if reach >= abs(e0 - edge):
        return (e0, e2, e4) if own_kind else (e0, e1, e3)
    return (edge, e0, e2) if own_kind else (edge, e1, e3)


@kernel
def place_knots(
    y: Floats,
    extrema: Indices,
    count: int,
    first_is_maximum: bool,
    parity: int,
    times: Indices,
    sources: Indices,
) -> int:
    """The knots of the envelope through every other extremum from number `parity` on: when each is, and
    which sample gives its value. Needs three extrema, and returns the number of knots."""
    knots = 0
    axis, near, far = _beyond_end(y, extrema, count, np.int64(1), first_is_maximum, parity == 0)
    for source in (far, near):
        if source >= 0:
            times[knots], sources[knots] = 2 * axis - source, source
            knots += 1
    for at in range(parity, count, 2):
        times[np.uint64(knots)] = sources[np.uint64(knots)] = extrema[np.uint64(at)]
        knots += 1
    last_is_maximum = first_is_maximum == (count % 2 == 1)
    axis, near, far = _beyond_end(
        y, extrema, count, np.int64(-1), last_is_maximum, (count - 1) % 2 == parity
    )
    for source in (near, far):
        if source >= 0:
            times[knots], sources[knots] = 2 * axis - source, source
            knots += 1
    return knots


@kernel
def factorise(times: Indices, knots: int, system: Floats) -> None:
    """Eliminate the tridiagonal system for a cubic spline's slopes (not-a-knot; natural for three knots).

    With s the secants and j = min(max(i, 1), knots - 2), row i of `system` then holds 1 / width of piece i and
    a, b, c, d such that z[i] = a s[j-1] + b s[j] - c z[i-1] going up, and slope[i] = z[i] - d slope[i+1] down.
    """
    last, carried = knots - 1, 0.0
    for i in range(knots):
        j = min(max(i, 1), last - 1)
        before, after = float(times[j] - times[j - 1]), float(times[j + 1] - times[j])
        span = before + after
        if 0 < i < last:
            lower, diagonal, upper, a, b = after, 2 * span, before, 3 * after, 3 * before
        elif knots == 3:
            lower, diagonal, upper, a, b = (
                (0.0, 2.0, 1.0, 3.0, 0.0) if i == 0 else (1.0, 2.0, 0.0, 0.0, 3.0)
            )
        elif i == 0:
            lower, diagonal, upper, a, b = (
                0.0,
                after,
                span,
                (before + 2 * span) * after / span,
                before**2 / span,
            )
        else:
            lower, diagonal, upper, a, b = (
                span,
                before,
                0.0,
                after**2 / span,
                (after + 2 * span) * before / span,
            )
        pivot = 1 / (diagonal - lower * carried)
        carried = upper * pivot
        row = np.uint64(i)
        system[row, 0] = 1 / (before if i == 0 else after)
        system[row, 1], system[row, 2], system[row, 3], system[row, 4] = (
            a * pivot,
            b * pivot,
            lower * pivot,
            carried,
        )
