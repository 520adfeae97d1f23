"""`bench cache`: shows the cache's place and size, and empties it."""

from collections import Counter

from bench.base import cache, eviction
from bench.cli.console import print_message

_MB = 1e6


def print_cache(clear: bool) -> int:
    """Prints the cache's size, after emptying it if asked to. It fails if anything could not be removed."""
    root, limit = cache.root(), eviction.limit()
    not_removed = eviction.shrink(root, 0) if clear else {}
    print(root)
    total = 0
    for kind in eviction.KINDS:
        sizes = [entry.size for entry in eviction.entries(root, kind) if entry.size]
        total += sum(sizes)
        print(f"  {kind:8} {len(sizes):7,} entries {sum(sizes) / _MB:9,.1f} MB")
    print(f"{total / _MB:,.1f} MB of at most {limit / _MB:,g} MB, which BENCH_CACHE_LIMIT sets.")
    if not not_removed:
        return 0
    counts = Counter((path.parent, reason) for path, reason in not_removed.items())
    for (folder, reason), count in counts.items():
        print_message(f"error: could not remove {count:,} of the entries in {folder}: {reason}.")
    print_message("Make the cache writable, or set BENCH_CACHE to another folder.")
    return 1
