"""A head seen from above, with the nose at the top, and where the electrodes lie on it."""

import math
import re

from matplotlib.axes import Axes
from matplotlib.patches import Circle

from neurofold.io.channels import canonical_channel
from neurofold.report.figures.drawing import GREY

# The 10-10 system's rows, in tenths of the way from the nasion to the inion.
_ROWS = {
    "N": 0,
    "Fp": 1,
    "AF": 2,
    "F": 3,
    "FC": 4,
    "FT": 4,
    "C": 5,
    "T": 5,
    "CP": 6,
    "TP": 6,
    "P": 7,
    "PO": 8,
    "O": 9,
    "I": 10,
}
_SITE = re.compile(rf"({'|'.join(_ROWS)})(z|[1-9]|10)")
_RING = 0.835  # the radius at which Fpz, T7 and Oz lie, with 1 for the head's outline


def scalp_position(channel: str) -> tuple[float, float] | None:
    """How far right of Cz and in front of it a site of the 10-10 system lies. None for any other name."""
    site = _SITE.fullmatch(canonical_channel(channel))
    if not site:
        return None
    row = _ROWS[site[1]]
    midline = _RING * (5 - row) / 4
    if site[2] == "z":
        return 0.0, midline
    steps, side = (int(site[2]) + 1) // 2, -1 if int(site[2]) % 2 else 1
    angle = math.pi * min(max(row, 1), 9) / 10  # from the nose, to where the row meets the ring
    right, front = side * _RING * math.sin(angle), _RING * math.cos(angle)
    if steps == 5 or row in (0, 10):  # below the ring
        return 1.25 * right, 1.25 * front
    share = 1 if row in (1, 9) else steps / 4
    return share * right, midline + share * (front - midline)


def draw_head(axes: Axes, x: float = 0, y: float = 0) -> None:
    """An outline with a radius of 1 around this point."""
    axes.add_artist(Circle((x, y), 1, fill=False, color=GREY))
    axes.plot([x - 0.1, x, x + 0.1], [y + 0.995, y + 1.12, y + 0.995], color=GREY, lw=1)
