"""Shares of a flow as prefixes of the hash bucket, which is how the table `path` holds them."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from ctrl.pipeline.contract import PATH_BUCKET_BITS
from ctrl.pipeline.entry import Prefix

BUCKETS = 1 << PATH_BUCKET_BITS


def bucket_prefixes(shares: Sequence[float]) -> Iterator[tuple[int, Prefix]]:
    """Disjoint prefixes that cover all buckets, each with the index of its share.

    Rounding the running total keeps every share within one bucket of its due.
    """
    bounds = [round(total / sum(shares) * BUCKETS) for total in accumulate(shares, initial=0.0)]
    for index, (start, end) in enumerate(pairwise(bounds)):
        while start < end:
            # P4Runtime has no prefix of length 0, so no block is more than half the buckets.
            bits = min(PATH_BUCKET_BITS - 1, (end - start).bit_length() - 1)
            while start % (1 << bits):
                bits -= 1
            yield index, Prefix(start, PATH_BUCKET_BITS - bits)
            start += 1 << bits
