"""A targets study of one model, in the sentences that `bench advise` prints."""

import shlex
from collections.abc import Iterator

from bench import Answer, StudyResults
from bench_studies.layout import Row
from bench_studies.ranking import choice, contenders
from bench_studies.trust import FAULTS, Standard, dip_remarks
from bench_studies.wording import counted, duration, joined, target_text, two_digits

# The steps that stability costs an explicit method, over the steps that the best solver takes.
STIFF_RATIO, MILDLY_STIFF_RATIO = 10, 2
MIN_STIFF_STEPS = 100  # fewer hold back no method, whatever their cause
MAX_SLOWDOWN = 100  # a solver that takes more times as long as the quickest is to be avoided
MAX_INVARIANT_TEXT = 60  # characters; longer names of invariants are left out

SCIPY_METHODS = {
    f"scipy-{name.lower()}": name for name in ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
}
REASONS_TO_AVOID = {  # by the column `limit`
    "too slow": "too slow to get there",
    "inaccurate": "never accurate enough",
    "gives up": "never finishing",
    FAULTS["positive"]: "negative at every setting tried",
    FAULTS["stable"]: "unstable at every setting tried",
}


def answers(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    """Yields what the model is like, what to use at each target, what SciPy offers, and what to avoid."""
    traits = next(filter(None, (results.curves(row).get("traits") for row in results.rows)), None)
    if not traits:
        reasons = list(dict.fromkeys(str(row["message"]).rstrip(".") for row in results.rows))
        yield Answer(f"No solver can be judged. {'. '.join(reasons[:3])}.")
        return
    yield Answer(_describe_model(results, standard, traits))
    for target in standard.targets:
        yield _recommend(results, standard, target)
    yield from _best_of_scipy(results, standard)
    yield from dip_remarks(results, standard)
    yield from _solvers_to_avoid(results, standard)


def _describe_model(results: StudyResults, standard: Standard, traits: Row) -> str:
    name, states = results.rows[0]["model"], counted(len(results.states), "state")
    t_start, t_end = traits["span"]
    sentences = [
        f"{name} has {states}, integrated from t = {t_start:g} to {t_end:g}.",
        _describe_stiffness(results, traits),
        _describe_discontinuities(traits),
        _describe_signs(results, standard, traits["negative"]),
        _describe_invariants(traits["conserved"]),
    ]
    return " ".join(sentences)


def _describe_stiffness(results: StudyResults, traits: Row) -> str:
    if "rate" not in traits:
        return "It is too large for its stiffness to be measured."
    explicit_steps = traits["stable_steps"]
    min_steps = min((row["steps"] for row in results.rows if row.get("steps")), default=None)
    if explicit_steps < MIN_STIFF_STEPS or (min_steps and explicit_steps < MILDLY_STIFF_RATIO * min_steps):
        return "It is not stiff."
    cost = f"stability alone costs an explicit method about {two_digits(explicit_steps)} steps"
    if not min_steps:
        return f"It may be stiff: {cost}."
    degree = "mildly stiff" if explicit_steps < STIFF_RATIO * min_steps else "stiff"
    return f"It is {degree}: {cost}, where another solver needs only {min_steps:,}."


def _describe_discontinuities(traits: Row) -> str:
    if traits["opaque"]:
        return "Its function is not traced, so no discontinuity in it can be seen."
    counts = []
    if traits["events"]:
        counts.append(counted(traits["events"], "event"))
    if jumps := traits["jumps"]:
        counts.append("1 discontinuity" if jumps == 1 else f"{jumps:,} discontinuities")
    return f"It meets {joined(counts)} on the way." if counts else "It has no discontinuities or events."


def _describe_signs(results: StudyResults, standard: Standard, negative_states: list[str]) -> str:
    leeway = ", to within atol" if any(map(standard.excuses_dip, results.rows)) else ""
    if not negative_states:
        return f"Every state stays nonnegative, so a numerical solution must too{leeway}."
    if len(negative_states) == len(results.states):
        return "Every state truly goes negative, so positivity is not asked for."
    return f"The true {joined(negative_states, 4)} can be negative; the other states must not be{leeway}."


def _describe_invariants(names: list[str]) -> str:
    if not names:
        return "No invariant is known."
    listed = f" ({joined(names)})" if sum(map(len, names)) < MAX_INVARIANT_TEXT else ""
    return f"It has {counted(len(names), 'invariant')}{listed}."


def _recommend(results: StudyResults, standard: Standard, target: float) -> Answer:
    """Returns the quickest trusted solver for a target, or else the next best thing that can be said."""
    rows, goal = results.grouped("target")[target], target_text(target)
    if ranked := contenders(rows, standard, target):
        if target == standard.targets[0]:  # the first sentence says what a target is
            article = "an" if standard.error_name.startswith("a") else "a"
            goal = f"{article} {standard.error_name} of {goal}"
        return Answer(f"For {goal}, use {choice(results, standard, ranked)}", _command(results, ranked[0]))
    if standard.beyond_the_reference(rows, target):
        error = max(row.get(standard.floor_column) or 0 for row in rows)
        return Answer(f"For {goal} there is no advice: the reference itself is good only to {error:.1e}.")
    if nearest := _quickest_untrusted(rows):
        runtime, objection = duration(nearest["accurate_runtime_s"]), nearest["message"].split("; ")[0]
        text = f"For {goal}, no solver is trusted. The nearest is {nearest['label']}, in {runtime}"
        return Answer(f"{text}: it is {objection}.", _command(results, nearest))
    if any(row.get("limit") == "too slow" for row in rows):
        return Answer(f"For {goal}, no solver is accurate enough within max_steps and max_seconds.")
    return Answer(f"For {goal}, no solver is accurate enough.")


def _quickest_untrusted(rows: list[Row]) -> Row | None:
    """Returns the quickest row that is accurate but not trusted, with `h` and `tol` set to where it is."""
    accurate = [row for row in rows if row.get("accurate_runtime_s")]
    if not accurate:
        return None
    quickest = min(accurate, key=lambda row: row["accurate_runtime_s"])
    return {**quickest, "h": quickest["accurate_h"], "tol": quickest["accurate_tol"]}


def _command(results: StudyResults, row: Row) -> str:
    """Returns the `bench solve` command that repeats a row, or "" if no command can name the model."""
    if not results.solve_arguments:
        return ""
    model, *model_arguments = results.solve_arguments
    words = [model, "--solver", row["solver"]]
    if row["h"]:
        words += ["--step", f"{row['h'] * results.settings['time_scale']:.15g}"]
    else:
        words += ["--tol", f"{row['tol']:g}"]
    for option in filter(None, [*results.solve_options[row["label"]], row.get("options")]):
        words += ["--option", option]
    return f"bench solve {shlex.join([*words, *model_arguments])}"


def _best_of_scipy(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    """Yields which method of solve_ivp to use at each target, if any of them was tried."""
    rows = [row for row in results.rows if row["solver"] in SCIPY_METHODS]
    if not rows:
        return
    offers, offered_rows, missed_targets = [], [], []
    for target in standard.targets:
        if ranked := contenders(rows, standard, target):
            row, slowdown = ranked[0], ranked[0]["slowdown"]
            remark = "the quickest of all" if slowdown == 1 else f"{two_digits(slowdown)} times as slow"
        elif nearest := _quickest_untrusted([row for row in rows if row["target"] == target]):
            row, remark = nearest, f"accurate, but not trusted: {nearest['limit']}"
        else:
            if not standard.beyond_the_reference(rows, target):
                missed_targets.append(target_text(target))
            continue
        offered_rows.append(row)
        method = SCIPY_METHODS[row["solver"]]
        offers.append(f"{method} at rtol = {row['tol']:g} for {target_text(target)} ({remark})")

    sentences = []
    if offers:
        sentences.append(f"The best that SciPy offers: {'; '.join(offers)}.")
        options = [option for row in offered_rows for option in results.solve_options[row["label"]]]
        if not any(option.startswith("atol=") for option in options):
            scaled = " times each state's largest size" if offered_rows[0].get("options") else ""
            sentences.append(f"Its atol is rtol/1000{scaled}.")
    if missed_targets:
        sentences.append(f"SciPy does not reach {joined(missed_targets)} within the search's limits.")
    if sentences:
        yield Answer(" ".join(sentences))


def _solvers_to_avoid(results: StudyResults, standard: Standard) -> Iterator[Answer]:
    """Yields the solvers that do badly at the loosest target. One that fails only a tighter one is of use."""
    target = standard.targets[0]
    rows = results.grouped("target")[target]
    best_of_scipy = contenders([row for row in rows if row["solver"] in SCIPY_METHODS], standard, target)[:1]
    recommended = {row["label"] for row in results.rows if row.get("slowdown") == 1}
    recommended |= {row["label"] for row in best_of_scipy}
    any_trusted = any(row["status"] == "ok" for row in rows)

    labels_by_reason: dict[str, list[str]] = {}
    for row in rows:
        if row["label"] not in recommended and (reason := _reason_to_avoid(row, any_trusted)):
            labels_by_reason.setdefault(reason, []).append(row["label"])
    if labels_by_reason:
        listed = "; ".join(f"{joined(labels, 20)} ({reason})" for reason, labels in labels_by_reason.items())
        yield Answer(f"Even at {target_text(target)}, avoid {listed}.")
    elif any_trusted:
        yield Answer(f"At {target_text(target)} there is none to avoid, of those tried.")


def _reason_to_avoid(row: Row, any_trusted: bool) -> str | None:
    if row["status"] == "error":
        return "ended in an error"
    if row["status"] == "timeout":
        return "ended in a timeout"
    # If no solver is trusted, one that is at least accurate is the best there is.
    if row["status"] == "failed" and (any_trusted or not row.get("accurate_error")):
        return str(REASONS_TO_AVOID.get(row["limit"], row["limit"]))
    if (row.get("slowdown") or 0) > MAX_SLOWDOWN:
        return f"over {MAX_SLOWDOWN} times as slow as the quickest"
    return None
