"""The best schedule for a moving spare among candidate times, by dynamic programming.

For independent units, a schedule's worth is a sum over its switches: moving from unit i to unit j
at time τ adds D_i(τ) - D_j(τ), where D_i(τ) is the worth of backing i until τ and unit 0 after.
"""

import numpy as np
from jaxtyping import Bool, Float


def best_schedules(
    worths: Float[np.ndarray, "point unit time"], allowed: Bool[np.ndarray, "point shift unit"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unit of each shift and the position of each switch, among times that end at infinity.

    Also the best worth with each switch held at each time, which shows where to look closer.
    """
    barred, shifts = np.where(allowed, 0.0, -np.inf)[..., None], allowed.shape[1]
    # before[s] is the best worth up to a time, with shift s ending there on each unit.
    before = [worths - worths[..., :1] + barred[:, 0]]
    for shift in range(1, shifts):
        start = np.maximum.accumulate(before[-1].max(axis=1, keepdims=True) - worths, axis=-1)
        before.append(start + worths + barred[:, shift])

    profiles = np.empty((len(worths), shifts - 1, worths.shape[-1]))
    after = worths[..., -1:] - worths + barred[:, -1]
    for switch in reversed(range(shifts - 1)):
        onward = after.max(axis=1)
        profiles[:, switch] = before[switch].max(axis=1) + onward
        best_end = np.maximum.accumulate((worths + onward[:, None])[..., ::-1], axis=-1)[..., ::-1]
        after = best_end - worths + barred[:, switch]

    points, times = np.arange(len(worths)), np.arange(worths.shape[-1])
    ends, order = [np.full(len(worths), times[-1])], []
    for shift in reversed(range(shifts)):
        order.append(before[shift][points, :, ends[-1]].argmax(axis=1))
        if shift:
            starts = before[shift - 1].max(axis=1) - worths[points, order[-1]]
            ends.append(np.where(times <= ends[-1][:, None], starts, -np.inf).argmax(axis=1))
    return np.stack(order[::-1], axis=1), np.stack(ends[::-1], axis=1)[:, :-1], profiles
