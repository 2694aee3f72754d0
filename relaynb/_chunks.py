"""Working through a long axis in chunks, to bound memory or to stay in the cache."""


def chunks(count: int, size: int) -> list[slice]:
    """Slices that cover `count` items, `size` at a time and at least one at a time."""
    size = max(1, size)
    return [slice(first, first + size) for first in range(0, count, size)]
