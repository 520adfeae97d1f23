"""Runs the cases of a suite and collects their results. Start reading at `dispatch.run_suite`.

In the process that the user started:

- `dispatch` takes what it can from the cache, sends the other cases to a pool, and has them timed.
- `assemble` turns the outcomes of a study into the rows that are stored.
- `checks` compares those rows with the suite's expectations.
- `record` writes down what was run, and where, for run.json.
- `timing` groups the finished cases into batches, which are timed together.

Between that process and its workers:

- `pool` defines what a pool of workers offers, and has the pool for this machine.
- `cluster` is the pool for a Dask cluster.
- `process` is one worker process, with its time limit.
- `outcomes` is the plain data in which a result travels and is cached.

In a worker:

- `execute` builds the `Case` from its task, and calls the study's `measure` function.
"""
