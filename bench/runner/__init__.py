"""Cases to results: workers, the cache and expectations."""
