"""Has adya judge a history, and proves that adya would have seen a stale read in it."""

import json
import subprocess
from pathlib import Path

from list_append import Event

VALID, INVALID = 0, 1  # adya's exit statuses. Any other means that it could not tell.


class Violation(Exception):
    pass


def check(events: list[Event], file: Path, model: str, expected: int) -> list[str]:
    """Returns the kinds of anomaly that adya finds."""
    lines = (json.dumps({"index": index, **event}) + "\n" for index, event in enumerate(events))
    file.write_text("".join(lines))
    command = ["adya", "check", "--model", "list-append", "--consistency-models", model, "--json"]
    command += ["--cycle-search-timeout", "60000", str(file)]
    checked = subprocess.run(command, capture_output=True, text=True)
    if checked.returncode != expected:
        raise Violation(
            f"for {file.name} as {model}, adya ends with {checked.returncode}, and not {expected}:\n"
            f"{checked.stdout[:4000]}{checked.stderr}"
        )
    return list(json.loads(checked.stdout)["anomaly_types"])


def appends_of(event: Event) -> list[tuple[int, int]]:
    return [(key, element) for action, key, element in event["value"] if action == "append"]


def check_none_lost(events: list[Event], final: dict[int, list[int]]) -> int:
    """Returns the number of acknowledged appends. `final` has every list as it is at the end."""
    acknowledged = [append for event in events if event["type"] == "ok" for append in appends_of(event)]
    if lost := [(key, element) for key, element in acknowledged if element not in final[key]]:
        raise Violation(f"{len(lost)} acknowledged appends are lost, such as (key, element) {lost[:5]}")
    return len(acknowledged)


def with_stale_read(events: list[Event], final: dict[int, list[int]], process: int) -> list[Event]:
    """Adds what a replaced node might answer: a read that begins after an append's commit, and misses it.

    The read is of a state that the list once had. So the history stays serializable, and only the order in
    real time gives the read away.
    """
    middle = len(events) // 2
    at = next(i for i in range(middle, len(events)) if events[i]["type"] == "ok" and appends_of(events[i]))
    key, element = appends_of(events[at])[0]
    stale = final[key][: final[key].index(element)]
    planted = [
        {"type": "invoke", "process": process, "value": [["r", key, None]]},
        {"type": "ok", "process": process, "value": [["r", key, stale]]},
    ]
    return [*events[: at + 1], *planted, *events[at + 1 :]]


def judge(events: list[Event], final: dict[int, list[int]], unused_process: int, folder: Path) -> None:
    check(events, folder / "history.jsonl", "strict-serializable", VALID)
    print("adya finds the history strictly serializable")
    print(f"{check_none_lost(events, final)} appends were acknowledged, and none is lost")

    planted = with_stale_read(events, final, unused_process)
    check(planted, folder / "planted.jsonl", "serializable", VALID)
    anomalies = check(planted, folder / "planted.jsonl", "strict-serializable", INVALID)
    if not any(anomaly.endswith("-realtime") for anomaly in anomalies):
        raise Violation(f"adya takes the planted stale read for {anomalies}")
    print(f"adya catches a planted stale read, as {', '.join(anomalies)}")
