"""The `bench` command. Start reading at `main`, which declares every command and its options.

Each command's work is in a module that is imported only when it runs. A function there that returns an
integer returns the exit status.

- `suites` has `run`, `advise` and `report`.
- `solve`, `inspect`, `check`, `compare` and `cache` have the commands of those names.
- `listing` has `list`, and `scaffold` has `new`, with its files in templates/.
- `console` prints messages, and `arguments` reads the options that several commands share.
"""
