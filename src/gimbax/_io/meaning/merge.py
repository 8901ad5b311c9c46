"""Readings from one clock, brought to the times of another."""

import numpy as np

from gimbax._sampling import usual_step


def resample(times: np.ndarray, own_times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values`, taken at `own_times`, with one row for each of `times`; NaN where there is no reading.

    A slower sensor fills only the row nearest to each reading, so that none counts twice. One of about
    the same rate is interpolated. A faster one is averaged, so that its vibration does not alias.
    """
    present = ~np.isnan(values[:, 0])
    own_times, values = own_times[present], values[present]
    result = np.full((len(times), values.shape[1]), np.nan)
    step, own_step = usual_step(times), usual_step(own_times)
    if np.isnan(step) or np.isnan(own_step):
        result[np.abs(times - own_times[0]).argmin()] = values[0]
        return result

    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, own_times)
    faster = own_step <= step / 1.5
    near = np.abs(times[nearest] - own_times) <= (step / 2 if faster else step)
    counts = np.bincount(nearest[near], minlength=len(times))
    filled = counts > 0
    for axis, column in enumerate(values[near].T):
        result[filled, axis] = np.bincount(nearest[near], column, len(times))[filled] / counts[filled]
    if not faster:
        after = np.clip(np.searchsorted(own_times, times), 1, len(own_times) - 1)
        between = (times >= own_times[0]) & (times <= own_times[-1])
        between &= own_times[after] - own_times[after - 1] < 3 * own_step
        rows = between if own_step < 1.5 * step else between & filled
        for axis, column in enumerate(values.T):
            result[rows, axis] = np.interp(times[rows], own_times, column)
    return result
