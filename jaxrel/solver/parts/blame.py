"""Which parts to refine, where a structure's value or derivative misses."""

import numpy as np

from jaxrel.solver.parts.joining import Joined, Pairs, add_by_direction, errors_without_each
from jaxrel.solver.parts.plan import Division

_MOST_TRIED = 64  # parts, each of which is made exact in turn
_OF_THE_LARGEST = 0.1  # a smaller share of the error waits for a later round
_OF_THE_STUCK = 0.02  # beside an error that nothing can mend, less is not worth mending
_OF_A_SLOPE = 0.25
_SUSPECT = 1e-3  # a relative error that may make the structure's infinite


def blamed(
    plan: Division, pairs: Pairs, joined: Joined, value_misses: np.ndarray, can_climb: np.ndarray
) -> np.ndarray:
    """For pairs that miss, with the axes (pair, part), which `can_climb` has too."""
    found = joined.found
    by_error, own = value_misses, np.zeros_like(can_climb)
    if joined.drifts:
        misses = ~(found.slope_error <= found.slope_allowed) & ~value_misses[:, None, None]
        enough, rest, each = _OF_A_SLOPE * found.slope_error, found.slope_error.copy(), []
        for piece, drift in zip(plan.pieces, joined.drifts, strict=True):
            causes = misses[..., piece.directions] & ~(drift < enough[..., piece.directions])
            each.append(causes.any(axis=(1, 3)))
            add_by_direction(rest, piece, -drift)
        # The rest of a derivative's error comes from the error in the value.
        own, by_error = np.hstack(each), by_error | (misses & (rest > enough)).any(axis=(1, 2))

    shares = _shares(plan, pairs, found.error) * by_error[:, None]
    mendable, stuck = (np.where(mask, shares, 0.0) for mask in (can_climb, ~can_climb))
    worthwhile = mendable.sum(axis=1) >= _OF_THE_STUCK * stuck.sum(axis=1)
    large = (mendable > 0) & (mendable >= _OF_THE_LARGEST * mendable.max(axis=1, keepdims=True))
    return (own & can_climb) | (large & worthwhile[:, None])


def suspects(pairs: Pairs) -> np.ndarray:
    """With the axes (pair, part): whether some entry of the part's answer has hardly a digit."""
    sound = (x.error <= _SUSPECT * np.abs(x.value[..., 0]) for x in pairs.answers)
    return ~np.hstack([x.all(axis=-1) for x in sound])


def _shares(plan: Division, pairs: Pairs, error: np.ndarray) -> np.ndarray:
    """Of the structure's `error`, from 0 to 1, with the axes (pair, part)."""
    if sum(piece.members for piece in plan.pieces) > _MOST_TRIED:
        # Trying each would cost more than refining some too many.
        errors = [x.error / x.value[..., 0].clip(1e-15, 1e-2) for x in pairs.answers]
        return 1.0 * np.hstack([~(x.max(axis=-1) < 1e-10) for x in errors])
    shares = 1 - errors_without_each(plan, pairs) / error[:, None]
    unknown = np.isnan(shares) & ~(error[:, None] == 0) & suspects(pairs)[..., None]
    return np.where(unknown, 1.0, np.fmax(shares, 0.0)).max(axis=-1)
