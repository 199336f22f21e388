"""Order statistics without sorting."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import kernel, simd_kernel

# The search for a band's width.
_MOST_ATTEMPTS = 200
_PROPORTIONAL_ATTEMPTS = 3  # after which it only bisects
_MOST_DOUBLINGS = 30  # of the width in one attempt, while no width has held enough
_AIMED_COUNT = 1.1  # times the count that is asked for
_LARGEST_COUNT = 1.2  # times the count that is asked for
_NARROWEST_BRACKET = 1.02  # the ratio of its ends at which the search stops, as ties can make it


@kernel
def weighted_select(keys: Array, weights: Array, labels: Array, count: int, need: float) -> int:
    """The place of the smallest key at which the weights so far reach `need`, among the first `count`.

    The three arrays are reordered alike, so that the smaller keys come before that place.
    """
    low = 0
    high = count - 1
    while low < high:
        middle = (low + high) // 2
        smaller_end = min(keys[low], keys[high])
        larger_end = max(keys[low], keys[high])
        pivot = max(smaller_end, min(larger_end, keys[middle]))  # the median of the three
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
            left += 1
            right -= 1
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
    for attempt in range(_MOST_ATTEMPTS):
        within = _count_within(values, width)
        if within >= count:
            high = width
            if within <= _LARGEST_COUNT * count:
                break
        else:
            low = width
        if high <= _NARROWEST_BRACKET * low:
            break
        # The count is about proportional to the width. Where it is not, bisect the logarithm.
        width *= _AIMED_COUNT * count / max(within, 1)
        if attempt >= _PROPORTIONAL_ATTEMPTS or not low < width < high:
            if high < np.inf:
                width = np.sqrt(low) * np.sqrt(high)
            else:
                doublings = min(attempt + 1, _MOST_DOUBLINGS)
                width = low * 2.0**doublings
    return high


@kernel
def tally(drawn: Array) -> Array:
    """How often each of 0 to n − 1 is among n draws. Unlike `np.bincount`, it takes one pass and no GIL."""
    counts = np.zeros(len(drawn), np.int64)
    for row in drawn:
        counts[np.uintp(row)] += 1
    return counts
