import numpy as np

import bench


def peak(run, truth):
    return {"peak": max(y.max() for _, y in run.chunks())}


class Settings(bench.Settings):
    level: float


def first_above(case):
    run = case.run()
    t, y = run.points()
    outcome = bench.Outcome.of(run)
    outcome.columns["passes_at"] = next(iter(t[y[:, 0] > case.settings.level]), None)
    return outcome


def present(results):
    rows = [[row["label"], row["h"], row["passes_at"]] for row in results.rows]
    yield bench.Table("passing", "When the level is passed", ["solver", "h", "t"], rows)


@bench.hookimpl
def bench_models():
    return [bench.Model.from_function("gompertz", lambda t, y: -y * np.log(y), {"y": 0.1}, t_end=5)]


@bench.hookimpl
def bench_metrics():
    return [bench.Metric("peak", "The largest value", columns=["peak"], measure=peak)]


@bench.hookimpl
def bench_studies():
    return [
        bench.StudyKind(
            "passing",
            "When the first state passes a level",
            measure=first_above,
            present=present,
            settings=Settings,
            columns=["passes_at"],
        )
    ]
