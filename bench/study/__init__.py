"""What a metric or a kind of study is written against, and the results that it leaves.

Start reading at `kinds.StudyKind`, and then follow a study through its life:

- `kinds` and `metric` are what a plugin declares. `kinds` also has the `Outcome` of a case.
- `settings` has the keys that a study takes in a suite, and the `Context` in which they are read.
- `case` is what a `measure` function is given.
- `folder` reads and writes a result folder, with `csv_files` for its tables and `staging` to do so safely.
- `stored` is what a `present` function is given.
- `exhibits` has the answers, tables and figures that it returns.
"""
