"""The models that come with stepbench, and the collections that a suite can name them by.

Each model is a TOML file, and is named for it. To add one, put its file in this folder. `sir.toml` is a
simple one to start from. `detest/` has the nonstiff problems of the DETEST set.
"""

from pathlib import Path

import bench

HERE = Path(__file__).parent


@bench.hookimpl
def bench_models() -> list[Path]:
    """Returns the model files by name, with those of this folder before those of `detest/`."""
    return sorted(HERE.rglob("*.toml"), key=lambda file: (file.parent != HERE, file.stem))


@bench.hookimpl
def bench_collections() -> list[bench.Collection]:
    """Returns the collections of nonstiff, stiff and positive problems."""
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
