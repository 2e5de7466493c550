"""Shorter forms of a result and of a loop's state, for a broker that does not take them whole."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from hil.service import protocol
from hil.service.agent.outbox import Message
from hil.service.link import packet_bytes

_FOR_OUTCOME = ("status", "id", "action", "run", "reason", "gains_kept_with_run")
# Gains never go without their warnings, since the user consents to them on what is shown.
_FOR_CONSENT = ("method", "pid", "predicted", "warnings", "misses_of_loop_file", "nearest_goal")
_FOR_SCREENS = ("bounds", "registers", "register_names", "mode", "model")  # of a state
_LONGEST_TEXT = 200  # characters, in the shortest form


def fitted(message: Message, limit: int) -> Message:
    """Its longest form within `limit` bytes of packet, or itself if there is none."""
    forms = (replace(message, payload=payload) for payload in _payloads(message))
    return next((form for form in forms if packet_bytes(form.topic, form.payload) <= limit), message)


def _payloads(message: Message) -> Iterator[str]:
    yield message.payload
    topic = protocol.parse_topic(message.topic)
    if message.send_smaller or topic is None or topic.kind not in ("state", "reply"):
        return
    whole = json.loads(message.payload)
    if topic.kind == "state":
        yield protocol.encode(whole | {"proposal": whole["proposal"] and _outcome(whole["proposal"], False)})
    for is_bare in (False, True):
        if topic.kind == "reply":
            yield protocol.encode(_outcome(whole, is_bare))
        else:
            outcomes = {key: whole[key] and _outcome(whole[key], is_bare) for key in ("last", "proposal")}
            kept = {key: value for key, value in whole.items() if key not in _FOR_SCREENS}
            yield protocol.encode(kept | outcomes)


def _outcome(answer: dict[str, Any], is_bare: bool) -> dict[str, Any]:
    keys = (*_FOR_OUTCOME, *(() if is_bare else _FOR_CONSENT))
    kept = {key: answer[key] for key in keys if key in answer}
    if is_bare and len(kept.get("reason") or "") > _LONGEST_TEXT:
        kept["reason"] = f"{kept['reason'][:_LONGEST_TEXT]}..."
    return kept if kept == answer else kept | {"shortened": True}
