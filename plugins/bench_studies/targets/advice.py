"""A targets study of one model, in sentences."""

import shlex
from collections.abc import Iterator

from bench import Answer, StudyResults
from bench_studies.layout import Row
from bench_studies.ranking import choice, contenders
from bench_studies.trust import FAULTS, Standard, dip_remarks
from bench_studies.wording import counted, duration, joined, target_text, two_digits

# Steps that stability asks of an explicit method, over those that accuracy asks of the best solver.
STIFF, MILDLY_STIFF = 10, 2
FEW_STEPS = 100  # that hold back no method, whatever their cause
SLOW = 100  # times the quickest
SCIPY = {f"scipy-{name.lower()}": name for name in ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")}
REASONS = {
    "too slow": "too slow to get there",
    "inaccurate": "never accurate enough",
    "gives up": "never finishing",
    FAULTS["positive"]: "negative at every setting tried",
    FAULTS["stable"]: "unstable at every setting tried",
}


def answers(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    traits = next(filter(None, (results.curves(row).get("traits") for row in results.rows)), None)
    if not traits:
        reasons = list(dict.fromkeys(str(row["message"]).rstrip(".") for row in results.rows))
        yield Answer(f"No solver can be judged. {'. '.join(reasons[:3])}.")
        return
    yield Answer(_described(results, standard, traits))
    yield from (_for_target(results, standard, target) for target in standard.targets)
    yield from _scipy(results, standard)
    yield from dip_remarks(results, standard)
    yield from _avoid(results, standard)


def _described(results: StudyResults, standard: Standard, traits: Row) -> str:
    (start, end), size = traits["span"], counted(len(results.states), "state")
    parts = [f"{results.rows[0]['model']} has {size}, followed from t = {start:g} to {end:g}."]
    parts.append(_stiffness(results, traits))
    breaks = [
        counted(traits[key], noun) for key, noun in (("events", "event"), ("jumps", "jump")) if traits[key]
    ]
    if traits["opaque"]:
        parts.append("Its function is not traced, so no jump in it can be seen.")
    else:
        parts.append(f"It meets {joined(breaks)} on the way." if breaks else "It has no jumps or events.")
    leeway = ", to within atol" if any(map(standard.excuses_dip, results.rows)) else ""
    if not (negative := traits["negative"]):
        parts.append(f"Every state stays nonnegative, so a solver's must too{leeway}.")
    elif len(negative) == len(results.states):
        parts.append("Every state truly goes negative, so positivity is not asked for.")
    else:
        parts.append(f"The true {joined(negative, 4)} can be negative; the other states must not be{leeway}.")
    if not (conserved := traits["conserved"]):
        return " ".join([*parts, "No invariant is known."])
    names = f" ({joined(conserved)})" * (sum(map(len, conserved)) < 60)
    return " ".join([*parts, f"It has {counted(len(conserved), 'invariant')}{names}."])


def _stiffness(results: StudyResults, traits: Row) -> str:
    if "rate" not in traits:
        return "It is too large for its stiffness to be measured."
    stable = traits["stable_steps"]
    needed = min((row["steps"] for row in results.rows if row.get("steps")), default=None)
    if stable < FEW_STEPS or (needed and stable < MILDLY_STIFF * needed):
        return "It is not stiff."
    cost = f"stability alone costs an explicit method about {two_digits(stable)} steps"
    if not needed:
        return f"It may be stiff: {cost}."
    return f"It is {'mildly ' * (stable < STIFF * needed)}stiff: {cost}, where {needed:,} can do."


def _for_target(results: StudyResults, standard: Standard, target: float) -> Answer:
    rows, wanted = results.grouped("target")[target], target_text(target)
    if ranked := contenders(rows, standard, target):
        article = "an" if standard.measure[0] == "a" else "a"
        measure = f"{article} {standard.measure} of " * (target == standard.targets[0])
        return Answer(
            f"For {measure}{wanted}, use {choice(results, standard, ranked)}", command(results, ranked[0])
        )
    if standard.beyond_the_reference(rows, target):
        floor = max(row.get(standard.floor) or 0 for row in rows)
        return Answer(f"For {wanted} there is no advice: the reference itself is good only to {floor:.1e}.")
    if best := _nearest(rows):
        text = f"For {wanted}, no solver is trusted. The nearest is {best['label']}, "
        text += f"in {duration(best['accurate_runtime_s'])}: it is {best['message'].split('; ')[0]}."
        return Answer(text, command(results, best))
    limited = any(row.get("limit") == "too slow" for row in rows)
    return Answer(
        f"For {wanted}, no solver is accurate enough{' within max_steps and max_seconds' * limited}."
    )


def _nearest(rows: list[Row]) -> Row | None:
    """The quickest that is accurate though not trusted, with the setting at which it is."""
    accurate = [row for row in rows if row.get("accurate_runtime_s")]
    best = min(accurate, key=lambda row: row["accurate_runtime_s"], default=None)
    return best and {**best, "h": best["accurate_h"], "tol": best["accurate_tol"]}


def command(results: StudyResults, row: Row) -> str:
    if not results.solve_arguments:
        return ""
    size = (
        ["--step", f"{row['h'] * results.settings['time_scale']:.15g}"]
        if row["h"]
        else ["--tol", f"{row['tol']:g}"]
    )
    options = [*results.solve_options[row["label"]], *filter(None, [row.get("options")])]
    model, *rest = results.solve_arguments
    words = [
        model,
        "--solver",
        row["solver"],
        *size,
        *(word for each in options for word in ("--option", each)),
        *rest,
    ]
    return f"bench solve {shlex.join(words)}"


def _scipy(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    rows = [row for row in results.rows if row["solver"] in SCIPY]
    parts, used, missed = [], [], []
    for target in standard.targets if rows else ():
        nearest = _nearest([row for row in rows if row["target"] == target])
        if ranked := contenders(rows, standard, target):
            row = ranked[0]
            remark = (
                "the quickest of all"
                if row["slowdown"] == 1
                else f"{two_digits(row['slowdown'])} times as slow"
            )
        elif nearest:
            row, remark = nearest, f"accurate, but not trusted: {nearest['limit']}"
        else:
            missed += [target_text(target)] * (not standard.beyond_the_reference(rows, target))
            continue
        used.append(row)
        parts.append(f"{SCIPY[row['solver']]} at rtol = {row['tol']:g} for {target_text(target)} ({remark})")
    text = [f"The best that SciPy offers: {'; '.join(parts)}."] * bool(parts)
    if used and not any(
        each.startswith("atol=") for row in used for each in results.solve_options[row["label"]]
    ):
        text.append(
            "Its atol is rtol/1000" + " times each state's largest size" * bool(used[0].get("options")) + "."
        )
    text += [f"SciPy does not reach {joined(missed)} within the search's limits."] * bool(missed)
    yield from [Answer(" ".join(text))] * bool(text)


def _avoid(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    """A solver that fails only at a tighter target is still of use at the loosest."""
    target = standard.targets[0]
    reasons: dict[str, list[str]] = {}
    chosen = {row["label"] for row in results.rows if row.get("slowdown") == 1}
    rows = results.grouped("target")[target]
    scipy = contenders([row for row in rows if row["solver"] in SCIPY], standard, target)
    chosen |= {row["label"] for row in scipy[:1]}
    any_trusted = any(row["status"] == "ok" for row in rows)
    for row in (row for row in rows if row["label"] not in chosen):
        if row["status"] in ("error", "timeout"):
            ending = "an error" if row["status"] == "error" else "a timeout"
            reasons.setdefault(f"ended in {ending}", []).append(row["label"])
        elif row["status"] == "failed" and (any_trusted or not row.get("accurate_error")):
            reasons.setdefault(str(REASONS.get(row["limit"], row["limit"])), []).append(row["label"])
        elif (row.get("slowdown") or 0) > SLOW:
            reasons.setdefault(f"over {SLOW} times as slow as the quickest", []).append(row["label"])
    if reasons:
        listed = "; ".join(f"{joined(labels, 20)} ({reason})" for reason, labels in reasons.items())
        yield Answer(f"Even at {target_text(target)}, avoid {listed}.")
    elif any_trusted:
        yield Answer(f"At {target_text(target)} there is none to avoid, of those tried.")
