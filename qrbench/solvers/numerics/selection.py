"""Order statistics without sorting."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import kernel, simd_kernel


@kernel
def weighted_select(keys: Array, weights: Array, labels: Array, count: int, need: float) -> int:
    """The place of the smallest key at which the weights so far reach `need`, among the first `count`.

    The three arrays are reordered alike, so that the smaller keys come before that place.
    """
    low = 0
    high = count - 1
    while low < high:
        middle = (low + high) // 2
        pivot = max(min(keys[low], keys[high]), min(max(keys[low], keys[high]), keys[middle]))
        left = low
        right = high
        weight = 0.0
        while True:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left >= right:
                break
            keys[left], keys[right] = keys[right], keys[left]
            weights[left], weights[right] = weights[right], weights[left]
            labels[left], labels[right] = labels[right], labels[left]
            left = left + 1
            right = right - 1
        split = min(right, high - 1)
        for i in range(low, split + 1):
            weight += weights[i]
        if weight >= need:
            high = split
        else:
            low = split + 1
            need = need - weight
    return low


@simd_kernel
def _count_within(values: Array, width: float) -> int:
    count = 0
    for i in range(len(values)):
        count += abs(values[i]) <= width
    return count


@kernel
def band_width(values: Array, count: int, guess: float, floor: float) -> float:
    """A width, no less than `floor`, that holds from `count` to 1.2·count of the |values|, ties allowing."""
    count = min(count, len(values))
    low = floor
    high = np.inf
    width = max(guess, floor)
    for attempt in range(200):
        within = _count_within(values, width)
        if within >= count:
            high = width
            if within <= 1.2 * count:
                break
        else:
            low = width
        if high <= 1.02 * low:
            break
        # The count is about proportional to the width. Where it is not, bisect the logarithm.
        width *= 1.1 * count / max(within, 1)
        if attempt >= 3 or not low < width < high:
            width = np.sqrt(low) * np.sqrt(high) if high < np.inf else low * 2.0 ** min(attempt + 1, 30)
    return high


@kernel
def tally(drawn: Array) -> Array:
    """How often each of 0 to n − 1 is among n draws. Unlike `np.bincount`, it takes one pass and no GIL."""
    counts = np.zeros(len(drawn), np.int64)
    for each in drawn:
        counts[np.uintp(each)] += 1
    return counts
