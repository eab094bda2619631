"""The result of an online experiment in words and tables, for the terminal and the report alike."""

from crossloop.runtime.tunings.result import Result, TrialMove
from crossloop.tuning.request import Request

Rows = tuple[list[str], list[list[str]]]
"""Headings and rows. A heading that starts with `>` aligns its column to the right."""

ABOUT_INDEXES = (
    "The error index is the effect that another loop still has on a process variable. It is given at ω90 and "
    "ω90/4, with one standard deviation. The leak is its size as a share of the interaction without a decoupler."
)
ABOUT_CANDIDATES = (
    "The leak is the predicted integral of the squared interaction after a step, as a share of that with the present "
    "term."
)
ABOUT_CHECK = (
    "A model is fitted to the first part of the test, and then predicts the rest. Its error is given as a share "
    "of the response, without the part that noise and disturbances cause."
)


def roughly(seconds: float) -> str:
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 120 else ("s", 1)
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def headline(result: Result) -> str:
    return f"{_outcome(result).capitalize()}: {result['reason']}."


def proposed_limits(request: Request) -> str:
    """What to add to the announcement, if the request leaves a limit out."""
    left_out = [name for name in ("amplitude", "band") if getattr(request, name) is None]
    if not left_out:
        return ""
    noise = " If the noise calls for a wider band, it is widened before anything moves." if "band" in left_out else ""
    return f"No {' or '.join(left_out)} was given, so the default is taken from the signals' spans.{noise}"


def trial_announcement(result: Result) -> str:
    terms = result["trial"]
    test = f"Each loop's output is moved once, by {max(terms['nudges']):.2g} at most"
    if moves := terms.get("moves"):
        sizes = ", ".join({move["loop"]: _format_move(result, move) for move in moves}.values())
        test = f"Each set point in turn is moved up and down ({sizes}), and the outputs stay within the amplitude"
    return (
        f"The new tuning goes into service without a bump, and is on trial for {roughly(terms['duration'])}. {test}. "
        "If it oscillates or does worse than predicted, the old tuning comes back."
    )


def _format_move(result: Result, move: TrialMove) -> str:
    pv = list(result["band"])[move["loop"]]
    tag = result["signature"]["tags"].get(pv) if "signature" in result else None
    size = float(f"{abs(move['size']):.2g}")
    return f"{pv} by {size:g} {tag['unit'] if tag else ''}".rstrip()


def comparison(result: Result) -> Rows:
    if result["outcome"] == "kept":
        return ["", "in service"], [[row["what"], row["old"]] for row in result["comparison"]]
    return ["", "old", "new"], [[row["what"], row["old"], row["new"]] for row in result["comparison"]]


def diagnoses(result: Result) -> Rows:
    return ["diagnosis", "finding"], [[one["kind"], one["text"]] for one in result.get("diagnoses", [])]


def other_warnings(result: Result) -> list[str]:
    """Those that do not repeat a diagnosis."""
    diagnosed = {one["text"] for one in result.get("diagnoses", [])}
    return [warning for warning in result["warnings"] if warning not in diagnosed]


def check(result: Result) -> Rows:
    errors = result.get("check_errors", {})
    rows = [[pv, "not checked" if error is None else f"{error:.1%}"] for pv, error in errors.items()]
    return ["pv", ">model error on fresh data"], rows


def indexes(result: Result) -> Rows:
    rows = [
        [
            *(index["pv"], index["mv"], f"{index['omega']:.4g}"),
            f"{index['real']:.4g} {'−' if index['imag'] < 0 else '+'} {abs(index['imag']):.4g}j",
            *(f"{index['uncertainty']:.2g}", f"{index['relative']:.1%}", "negligible" if index["negligible"] else ""),
        ]
        for index in result["indexes"]
    ]
    return ["pv", "from", ">ω (rad/s)", ">error index", ">±", ">leak", ""], rows


def candidates(result: Result) -> Rows:
    rows = [
        [
            *(one["to"], one["from"], one["case"]),
            *(f"{value:.4g}" for value in (one["gain"], one["lead"], one["lag"], one["delay"])),
            "-" if one["leak"] is None else f"{one['leak']:.2g}",
            "chosen" if one["chosen"] else f"rejected: {one['rejected']}" if one["rejected"] else "",
        ]
        for one in result["candidates"]
    ]
    return ["to", "from", "case", ">gain", ">lead", ">lag", ">delay", ">leak", ""], rows


def relays(result: Result) -> Rows:
    rows = [
        [
            *(one["mv"], "+" if one["sign"] > 0 else "−", f"{one['amplitude']:.3g}", f"{one['hysteresis']:.3g}"),
            *(f"{period:.4g}" if period else "-" for period in (one["period"], one["integrator_period"])),
        ]
        for one in result["relays"]
    ]
    return ["relay on", "gain", ">amplitude", ">hysteresis", ">period (s)", ">with integrator (s)"], rows


def history(results: list[Result]) -> Rows:
    rows = [
        [
            *(str(one["id"]), one["time"][:19].replace("T", " "), one["user"]),
            *(one["procedure"], one["name"], _outcome(one), one["reason"]),
        ]
        for one in results
    ]
    return [">no.", "time (UTC)", "user", "procedure", "name", "outcome", "reason"], rows


def _outcome(result: Result) -> str:
    special = {("proposed", "on trial"): "on trial", ("applied", "untried"): "applied, untried"}
    return special.get((result["outcome"], result.get("verdict", "")), result["outcome"])
