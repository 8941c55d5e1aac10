"""Kernels that keep each track's score, and judge by it which tracks to confirm and which to drop.

A track has a score for each sensor: the log-likelihood ratio of that sensor's hits and misses, held between zero and
a cap. A sensor that cannot see a target thus counts neither for it nor against it, and no coverage need be known.
Misses are counted by the time since the last hit, so that a rotating beam needs no special case.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.multi_target import table as tb
from estimators.multi_target.table import NO_LABEL, SCORE, SENSORS, STATUS, UNSHARED, absorb, note_hit
from hil.compiled import inner_kernel, kernel
from hil.frames import Array

# What is known of a sensor: the time between its looks, how long a track may coast after its last hit, the last time
# at which it reported anything, and whether one of its sightings gives a position by itself.
REVISIT, COAST, HEARD, LOCATES = range(4)
DROP, KEEP, CONFIRM = range(3)

_CAP = 20.0
# A sensor with this score supports the track.
_SUPPORT = 4.0
# The total that confirms a track. Crossed bearings need more, to give the true crossing time to outscore the ghosts.
_CONFIRMING, _CONFIRMING_BEARINGS = 16.0, 30.0
# A tentative track lasts this many looks in all, and this many without a hit.
_TENTATIVE_LOOKS, _TENTATIVE_GAP = 25, 2.5
# A track that lacks just one of the sites it needs coasts this many times as long as one that nothing sees.
_PATIENCE = 3.0


@inner_kernel
def _total(track: Array) -> float:
    total = 0.0
    for s in range(SENSORS, len(track)):
        total += track[s, UNSHARED]
    return total


@kernel
def take_in(
    table: Array,
    confirmed: int,
    choices: NDArray[np.int64],
    gains: Array,
    free: NDArray[np.bool_],
    rows: Array,
    labels: NDArray[np.int64],
    scan: Array,
    motion: Array,
    sensors: Array,
    work: Array,
) -> None:
    """Charge the misses that are due, and update each track with its chosen sighting, where that is not negative.

    `free` marks the sightings that no confirmed track chose. A sighting that another confirmed track wanted, and went
    without, is credited only with the difference. That starves ghosts and duplicates, which live on others' sightings.
    """
    now, sensor = scan[tb.TIME], int(scan[tb.SENSOR])
    for t in range(len(table)):
        for s in range(len(sensors)):
            own = table[t, SENSORS + s]
            if now > own[tb.DUE]:
                misses = math.floor((now - own[tb.DUE]) / sensors[s, REVISIT]) + 1
                for score in (SCORE, UNSHARED):
                    own[score] = max(own[score] - misses * motion[tb.MISS], 0.0)
                own[tb.DUE] += misses * sensors[s, REVISIT]
    for t in range(len(table)):
        k, track = choices[t], table[t]
        if k < 0:
            continue
        wanted = 0.0
        for rival in range(confirmed if t < confirmed else 0):
            # Of two tracks on the same plots one must stay. Of two on one bearing, the other sensors will decide.
            if choices[rival] < 0 and gains[rival, k] > wanted:
                wanted = (
                    wanted if sensors[sensor, LOCATES] and _total(table[rival]) < _total(track) else gains[rival, k]
                )
        absorb(track, rows[k], scan, work)
        note_hit(track, rows[k], k, labels[k], scan)
        own, credit = track[SENSORS + sensor], gains[t, k] - wanted - motion[tb.MISS]
        own[SCORE] = min(max(own[SCORE] + credit, 0.0), _CAP)
        own[UNSHARED] = min(max(own[UNSHARED] + credit, 0.0), _CAP) if t < confirmed or free[k] else 0.0
        own[tb.DUE] = now + 1.5 * sensors[sensor, REVISIT]
        if own[SCORE] >= _SUPPORT and (wanted == 0 or credit > _SUPPORT):
            own[tb.SUPPORTED] = now


@inner_kernel
def _judge_confirmed(track: Array, now: float, sensors: Array, needed: int) -> int:
    fresh = sites = 0
    for s in range(len(sensors)):
        if now <= track[SENSORS + s, tb.SUPPORTED] + sensors[s, COAST]:
            fresh += needed if sensors[s, LOCATES] else 1
    patience = 1 + (_PATIENCE - 1) * fresh / (needed - 1)
    for s in range(len(sensors)):
        if now <= track[SENSORS + s, tb.SUPPORTED] + patience * sensors[s, COAST]:
            sites += needed if sensors[s, LOCATES] else 1
    return KEEP if sites >= needed else DROP


@inner_kernel
def _judge_tentative(track: Array, now: float, sensors: Array, needed: int, min_hits: int) -> int:
    sites, located, seen, longest = 0, False, False, 0.0
    for s in range(len(sensors)):
        own, revisit = track[SENSORS + s], sensors[s, REVISIT]
        if own[SCORE] >= _SUPPORT:
            sites += 1
            located = located or sensors[s, LOCATES] > 0
        seen = seen or now <= own[tb.SEEN] + _TENTATIVE_GAP * revisit
        longest = max(longest, revisit if own[tb.SERIAL] >= 0 else 0.0)
    enough = _CONFIRMING if located else _CONFIRMING_BEARINGS if sites >= needed else math.inf
    if track[STATUS, tb.HITS] >= min_hits and _total(track) >= enough:
        return CONFIRM
    return KEEP if seen and now <= track[STATUS, tb.BORN] + _TENTATIVE_LOOKS * longest else DROP


@kernel
def judge(
    table: Array, confirmed: int, now: float, sensors: Array, min_sites: int, min_hits: int, verdicts: NDArray[np.int64]
) -> bool:
    """Fill in a verdict on each track, and return whether any is not KEEP.

    Of the tentative tracks that share a sighting, only the best is confirmed. The others' shared score is then void.
    """
    heard = 0
    for s in range(len(sensors)):
        heard += now <= sensors[s, HEARD] + sensors[s, COAST]
    changed = False
    for t in range(len(table)):
        needed = 2 if table[t, STATUS, tb.LABEL] != NO_LABEL else max(2, min(min_sites, heard))
        if t < confirmed:
            verdicts[t] = _judge_confirmed(table[t], now, sensors, needed)
        else:
            verdicts[t] = _judge_tentative(table[t], now, sensors, needed, min_hits)
        changed = changed or verdicts[t] != KEEP
    for t in range(confirmed, len(table)):
        for rival in range(confirmed, len(table) if verdicts[t] == CONFIRM else 0):
            ahead = verdicts[rival] == CONFIRM and (_total(table[rival]), -rival) > (_total(table[t]), -t)
            for s in range(SENSORS, table.shape[1] if ahead else 0):
                if table[t, s, tb.SERIAL] == table[rival, s, tb.SERIAL] >= 0:
                    verdicts[t] = KEEP
    for t in range(confirmed, len(table)):
        for rival in range(confirmed, len(table) if verdicts[t] == CONFIRM else 0):
            for s in range(SENSORS, table.shape[1] if verdicts[rival] == KEEP else 0):
                if table[t, s, tb.SERIAL] == table[rival, s, tb.SERIAL]:
                    table[rival, s, UNSHARED] = 0.0
    return changed
