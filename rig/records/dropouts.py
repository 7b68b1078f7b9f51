"""Finds readings that a sensor made up while it was out of order."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rig.arrays import Array

Mask = NDArray[np.bool_]

# What sensors, converters and loggers write for "no value". Each can be a true reading too.
_CODES = (
    *(
        0,
        -1,
        85,
        185,
        -127,
        -196.6,
        -273.15,
        -99,
        -99.9,
        99.9,
        -999,
        999,
        -999.9,
        999.9,
        -9999,
        9999,
    ),
    *(
        -99999,
        255,
        1023,
        4095,
        32767,
        -32768,
        65535,
        3276.7,
        -3276.8,
        6553.5,
        327.67,
        -327.68,
        655.35,
    ),
)
_LONGEST_SPIKE = 5
_LOOK_AROUND = 8


def find_dropouts(values: Array, inputs: Sequence[Array] = ()) -> Mask:
    """Error codes far from all other readings, and brief leaps that end where they began."""
    found = np.zeros(len(values), dtype=bool)
    for find in (_spikes, _codes, _spikes):
        rows = np.flatnonzero(np.isfinite(values) & ~found)
        if len(rows) > 2 * _LOOK_AROUND:
            found[rows] = find(values[rows])
    # A fast process does leap and return if its input does, though not out of its usual range.
    if found.any() and any(map(_is_brisk, inputs)):
        low, high = np.nanmin(values[~found]), np.nanmax(values[~found])
        usual = np.abs(values - (low + high) / 2) < 0.6 * (high - low)
        found &= ~usual if np.sum(found & usual) > 2 else True
    return found


def _is_brisk(values: Array) -> bool:
    leaps = np.flatnonzero(np.abs(np.diff(values)) > 0.3 * np.ptp(values))
    return bool(np.sum(np.diff(leaps) <= _LONGEST_SPIKE) > 2)


def _codes(values: Array) -> Mask:
    coded = np.isin(values, _CODES)
    sound = values[~coded]
    found = np.zeros(len(values), dtype=bool)
    if len(sound) < _LOOK_AROUND or not coded.any() or len(np.unique(sound)) < 4:
        return found
    moves = np.abs(np.diff(sound))
    # No move that the process made by itself comes near the leap to a code.
    leap = 3 * np.quantile(moves[moves > 0], 0.99)
    edges = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)
    starts, ends = edges[:-1], edges[1:]
    padded = np.r_[np.nan, values, np.nan]
    nearest = np.fmin(
        np.abs(padded[starts] - values[starts]), np.abs(padded[ends + 1] - values[starts])
    )
    bad = coded[starts] & (nearest > leap)
    # Without noise, a record may well begin at exactly zero and leave it briskly.
    jitters = np.mean(np.diff(sound)[1:] * np.diff(sound)[:-1] < 0) > 0.02
    bad[0] &= values[0] != 0 or (
        jitters and nearest[0] > np.ptp(sound) / 4 and ends[0] < len(values) / 10
    )
    return np.repeat(bad, ends - starts)


def _spikes(values: Array) -> Mask:
    found = np.zeros(len(values), dtype=bool)
    moves = np.diff(values)
    sizes = np.abs(moves)
    if not sizes.any():
        return found
    low, high = np.quantile(values, (0.02, 0.98))
    # A coarse sensor flickers by its least step, however still it is otherwise.
    floor = max(8 * np.median(sizes), 0.05 * (high - low), 3.5 * np.diff(np.unique(values)).min())
    leaps = np.flatnonzero(sizes > floor)[:100_000]
    around = sliding_window_view(np.pad(sizes, _LOOK_AROUND, mode="reflect"), 2 * _LOOK_AROUND + 1)
    leaps = leaps[sizes[leaps] > 5 * np.median(around[leaps], axis=1)]

    calm = np.r_[0, sizes, 0]
    settled = -1
    for at, out in enumerate(leaps):
        if out <= settled:
            continue
        for back in leaps[at + 1 : at + 1 + _LONGEST_SPIKE]:
            away = values[out + 1 : back + 1]
            if len(away) > _LONGEST_SPIKE:
                break
            # The process itself would have been on the move before it, or would be after it.
            offset = min(np.abs(away - values[out]).min(), np.abs(away - values[back + 1]).min())
            beside = np.sort([calm[out], calm[back + 2], abs(values[back + 1] - values[out]) / 2])
            if offset > max(
                floor, 4 * beside[1], 8 * abs(values[back + 1] - values[out]) / (len(away) + 3)
            ):
                found[out + 1 : back + 1], settled = True, back
                break
    found[0] |= sizes[0] > max(floor, 8 * sizes[1:4].max()) and not found[1]
    found[-1] |= sizes[-1] > max(floor, 8 * sizes[-4:-1].max()) and not found[-2]
    return found
