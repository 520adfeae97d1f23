"""The kinds of study that come with stepbench."""

bench_plugins = [
    *("sweep", "targets", "stability", "dynamics", "region"),
    *("trajectory", "equilibria", "refinement", "control", "fit", "ensemble"),
]
