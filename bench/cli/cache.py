"""`bench cache`."""

from bench.base import cache, eviction


def print_cache(clear: bool) -> None:
    root, limit = cache.root(), eviction.limit()
    if clear:
        eviction.shrink(root, 0)
    found = {
        kind: [entry.size for entry in eviction.entries(root, kind) if entry.size] for kind in eviction.KINDS
    }
    print(root)
    for kind, sizes in found.items():
        print(f"  {kind:8} {len(sizes):7,} entries {sum(sizes) / 1e6:9,.1f} MB")
    total = sum(map(sum, found.values()))
    print(f"{total / 1e6:,.1f} MB of at most {limit / 1e6:,g} MB, which BENCH_CACHE_LIMIT sets.")
