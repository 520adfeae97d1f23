"""The metrics that come with stepbench, a metric a file."""

bench_plugins = ["accuracy", "positivity", "conservation", "stability", "long_run", "runtime"]
