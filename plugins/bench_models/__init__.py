"""The models that come with stepbench, a TOML file each, and their collections."""

from pathlib import Path

import bench

HERE = Path(__file__).parent


@bench.hookimpl
def bench_models() -> list[Path]:
    return sorted(HERE.rglob("*.toml"), key=lambda file: (file.parent != HERE, file.stem))


@bench.hookimpl
def bench_collections() -> list[bench.Collection]:
    detest = sorted(file.stem for file in HERE.glob("detest/*.toml"))
    stiff = ["hires", "robertson", "van-der-pol", "oregonator", "pollution", "e5", "akzo-nobel"]
    positive = ["sir", "seir-seasonal", "obesity", "obesity-seasonal", "lotka-volterra", "brusselator"]
    return [
        bench.Collection("detest", "Nonstiff problems of the DETEST set", detest),
        bench.Collection("stiff", "Stiff problems of the Bari and Geneva test sets", stiff),
        bench.Collection(
            "positive", "Populations and reactions, whose states must stay nonnegative", positive
        ),
    ]
