"""What every layer needs, and what knows nothing of differential equations.

Input, and what can be wrong with it:

- `errors` has the exceptions, and helpers for their messages. Start reading here.
- `limits` has the sizes past which input is refused.
- `text` reads text and TOML files, and `schema` validates their tables.

The disk cache:

- `cache` stores and fetches entries, and `eviction` keeps their total size within a limit.
- `sources` fingerprints a plugin's source code, for the keys.

Time:

- `stopwatch` times solves against each other, and `cores` gives each timing a core to itself.
- `clock` marks the work that a case's time limit does not count.

`arrays` has a helper for NumPy arrays.
"""
