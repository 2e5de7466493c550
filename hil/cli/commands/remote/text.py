"""Sites, loops and remote results in words and tables."""

from collections.abc import Mapping
from typing import Any

from hil.cli.text.run import run_text
from hil.results.run import RunResult
from hil.results.words import command_line, listed, table, warning_lines
from hil.service.client.remote_loop import Target


def _activity(state: Mapping[str, Any]) -> str:
    if not state["hears_commands"]:
        return "hears no commands"
    if state["busy"]:
        return f"{state['phase']}, {state['progress']:.0%}"
    return "device unreachable" if state["reachable"] is False else str(state["phase"])


def _allowed(state: Mapping[str, Any]) -> str:
    return ", ".join(state["allow"] or ["only abort"])


def fleet_text(result: Mapping[str, Any]) -> str:
    rows: list[list[object]] = [["loop", "agent", "state", "kc", "ti", "td", "allows"]]
    for site in result["sites"]:
        agent = "online" if site["online"] else "offline"
        for loop in site["loops"]:
            gains = [(loop["pid"] or {}).get(key) for key in ("kc", "ti", "td")]
            activity = _activity(loop) if site["online"] else None
            rows.append([f"{site['site']}/{loop['loop']}", agent, activity, *gains, _allowed(loop)])
        if not site["loops"]:
            rows.append([site["site"], agent, "no loops", None, None, None, None])
    return table(rows) if result["sites"] else str(result["reason"])


def state_text(state: Mapping[str, Any], target: Target) -> str:
    lines = [f"{target}: {_activity(state)}. It allows {_allowed(state)}."]
    if state["broker_refusal"] and state["hears_commands"]:
        lines.append(f"The agent's replies do not get through, since {state['broker_refusal']}.")
    if last := state["last"]:
        run = f", run {last['run']}" if last.get("run") else ""
        reason = f": {last['reason']}" if last.get("reason") else "."
        lines.append(f"The last command was {last['action']} ({last['id']}{run}), {last['status']}{reason}")
    current, proposal = state["pid"], state["proposal"] or {}
    if not (proposed := proposal.get("pid")):
        gains = listed(current) if current else "not known"
        ending = _shortened_text(proposal, target) if proposal.get("shortened") else "No gains are proposed."
        return "\n".join([*lines, f"The current gains are {gains}. {ending}"])
    rows: list[list[object]] = [["", "current", "proposed"]]
    rows += [[key, (current or {}).get(key), value] for key, value in proposed.items()]
    lines += ["", f"The latest proposal is run {proposal['run']}:", table(rows)]
    lines.append(f"Its predicted worst case: {listed(proposal['predicted'])}")
    lines += warning_lines(proposal.get("warnings", []))
    return "\n".join([*lines, "", *_next_steps(proposal, target)])


def _command(action: str, target: Target, *more: object) -> str:
    """It is there to be copied into a shell, and part of it came from the agent."""
    return f"  {command_line('hil', 'remote', action, str(target), *map(str, more))}"


def _next_steps(result: Mapping[str, Any], target: Target) -> list[str]:
    lines, has_pid = [], not result.get("gains_kept_with_run")
    if result["status"] == "proposed" and "pid" in result:
        use = "write and try" if has_pid else "try"
        lines += [f"To {use} the proposed gains:", _command("apply", target, result["run"])]
    elif result["status"] == "applied" and not has_pid:
        lines += ["The gains passed their trial. The device has no PID, so they are kept with the run."]
    elif result["status"] == "applied":
        lines += ["The gains passed their trial and are applied. To bring back the old ones:"]
        lines += [_command("rollback", target)]
    elif result["status"] == "infeasible" and result.get("nearest_goal"):
        flags = [f"--{name.replace('_', '-')}={value:g}" for name, value in result["nearest_goal"].items()]
        lines += ["To tune again for the nearest goal:", _command("tune", target, *flags)]
    if "points" in result or (result.get("shortened") and result.get("run")):
        lines += ["To copy the run to this computer:", _command("fetch", target, result["run"])]
    return lines


def _shortened_text(result: Mapping[str, Any], target: Target) -> str:
    run = f"Run {result['run']}" if result.get("run") else "The command"
    lines = [f"{run} has ended as {result['status']}. The whole result is too large for the broker."]
    for key, name in (("pid", "The run's gains"), ("predicted", "Their predicted worst case")):
        lines += [f"{name}: {listed(result[key])}"] if result.get(key) else []
    return "\n".join([*lines, *warning_lines(result.get("warnings", [])), *_next_steps(result, target)])


def result_text(result: Mapping[str, Any], target: Target, *, verbose: bool = False) -> str:
    if result.get("shortened"):
        return _shortened_text(result, target)
    is_ok = result["status"] == "ok"
    never_began = result["status"] in ("refused", "unreachable") and "points" not in result
    if "plant_time" not in result or never_began:
        return str(result.get("reason") or "Done.") if is_ok else ""
    # As `ok`, the text names no local command to run next.
    shown = {**result, "status": "ok", "reason": result.get("reason") if is_ok else None}
    text = run_text(RunResult.model_validate(shown), verbose=verbose)
    return "\n".join([text, *_next_steps(result, target)])
