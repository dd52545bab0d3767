"""Which parts to refine, where a structure's value or derivative misses."""

import numpy as np

from jaxrel.solver.parts.division import Division
from jaxrel.solver.parts.joining import Joined, Pairs, add_by_direction, errors_if_exact

_TRIED_ALONE = 12  # members. Those with smaller errors are tried in ever larger groups.
_OF_THE_LARGEST = 0.1  # a smaller share of the error waits for a later round
_OF_THE_STUCK = 0.02  # beside an error that nothing can mend, less is not worth mending
_OF_A_SLOPE = 0.25
_SUSPECT = 1e-3  # a relative error that may make the structure's infinite


def blamed(
    division: Division,
    pairs: Pairs,
    joined: Joined,
    misses: tuple[np.ndarray, np.ndarray],
    can_climb: np.ndarray,
) -> np.ndarray:
    """The members to refine, with the axes (pair, member), which `can_climb` has too.

    `misses` says at which pairs the value misses, and which derivatives do.
    """
    (by_error, slope_misses), found, own = misses, joined.found, np.zeros_like(can_climb)
    if joined.drifts:
        enough, rest, each = _OF_A_SLOPE * found.slope_error, found.slope_error.copy(), []
        for part, drift in zip(division.parts, joined.drifts, strict=True):
            causes = slope_misses[..., part.directions] & ~(drift < enough[..., part.directions])
            each.append(causes.any(axis=(1, 3)))
            add_by_direction(rest, part, -drift)
        # The rest of a derivative's error comes from the error in the value.
        by_error = by_error | (slope_misses & (rest > enough)).any(axis=(1, 2))
        own = np.hstack(each) & can_climb
    if not by_error.any():
        return own

    shares = _shares(division, pairs, found.error) * by_error[:, None]
    mendable, stuck = (np.where(mask, shares, 0.0) for mask in (can_climb, ~can_climb))
    worthwhile = mendable.sum(axis=1) >= _OF_THE_STUCK * stuck.sum(axis=1)
    large = (mendable > 0) & (mendable >= _OF_THE_LARGEST * mendable.max(axis=1, keepdims=True))
    return own | (large & worthwhile[:, None])


def suspects(pairs: Pairs) -> np.ndarray:
    """Whether some entry of a member's answer has hardly a digit, with the axes (pair, member)."""
    sound = (x.error <= _SUSPECT * np.abs(x.value[..., 0]) for x in pairs.answers)
    return ~np.hstack([x.all(axis=-1) for x in sound])


def _shares(division: Division, pairs: Pairs, error: np.ndarray) -> np.ndarray:
    """What would be gone of the structure's `error`, from 0 to 1, were each member exact."""
    groups = _groups(pairs)
    is_exact = groups[:, None] == np.arange(groups.max() + 1)[:, None]
    of_groups = 1 - errors_if_exact(division, pairs, is_exact) / error[:, None]
    shares = np.take_along_axis(of_groups / is_exact.sum(-1)[..., None], groups[..., None], axis=1)
    unknown = np.isnan(shares) & ~(error[:, None] == 0) & suspects(pairs)[..., None]
    return np.where(unknown, 1.0, np.fmax(shares, 0.0)).max(axis=-1)


def _groups(pairs: Pairs) -> np.ndarray:
    """The trial in which each member is made exact, with the axes (pair, member)."""
    # An absolute error counts in series and a relative one in parallel, so this lies between.
    doubts = [
        (x.error / np.sqrt(np.abs(x.value[..., 0]) + x.error + 1e-300)).max(axis=-1)
        for x in pairs.answers
    ]
    rank = np.argsort(np.argsort(-np.nan_to_num(np.hstack(doubts), nan=np.inf), kind="stable"))
    later = _TRIED_ALONE - 1 + np.frexp(np.maximum(rank - _TRIED_ALONE + 1, 1))[1]
    return np.where(rank < _TRIED_ALONE, rank, later)
