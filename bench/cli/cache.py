"""`bench cache`."""

from collections import Counter

from bench.base import cache, eviction
from bench.cli.console import complain


def print_cache(clear: bool) -> int:
    """Print the cache's size, after emptying it if asked to, and return the exit status."""
    root, limit = cache.root(), eviction.limit()
    stuck = eviction.shrink(root, 0) if clear else {}
    found = {
        kind: [entry.size for entry in eviction.entries(root, kind) if entry.size] for kind in eviction.KINDS
    }
    print(root)
    for kind, sizes in found.items():
        print(f"  {kind:8} {len(sizes):7,} entries {sum(sizes) / 1e6:9,.1f} MB")
    total = sum(map(sum, found.values()))
    print(f"{total / 1e6:,.1f} MB of at most {limit / 1e6:,g} MB, which BENCH_CACHE_LIMIT sets.")
    for (folder, reason), count in Counter((path.parent, why) for path, why in stuck.items()).items():
        complain(f"error: could not remove {count:,} of the entries in {folder}: {reason}.")
    if stuck:
        complain("Make the cache writable, or set BENCH_CACHE to another folder.")
    return 1 if stuck else 0
