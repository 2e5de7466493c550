"""The result of `hil check`, laid out to be compared with the panel."""

from collections.abc import Mapping
from typing import Any

from hil.cli.render import gains_text, table


def check_text(result: Mapping[str, Any]) -> str:
    parts = []
    if signals := result["signals"]:
        has_words = any("raw" in entry for entry in signals.values())
        rows = [["signal", "value", *["register", "raw, hex", "raw, decimal"] * has_words]]
        rows += [
            [signal, _value(entry), *(_words(entry) if has_words else ())]
            for signal, entry in signals.items()
        ]
        parts.append(f"Compare these with the device's own display:\n{table(rows)}")
    lines = [f"The gains in ideal form and seconds: {gains_text(result['pid'])}"] if "pid" in result else []
    if "noise" in result:
        noise = "beyond measure" if result["noise"] is None else f"{result['noise']:.2g}"
        lines.append(f"Noise of pv: {noise}, as a standard deviation over {result['readings']} readings.")
    if trip := result.get("round_trip"):
        lines.append(
            f"Round trip for all signals: {1000 * trip['median']:.3g} ms, "
            f"at most {1000 * trip['longest']:.3g} ms."
        )
    if (law := result.get("law")) and all(each["kind"] != "law" for each in result["findings"]):
        lines.append(law["message"])
    parts.append("\n".join(lines))
    if result["findings"]:
        parts.append("\n".join(["To look into:", *(f"  - {each['message']}" for each in result["findings"])]))
    elif result["status"] == "ok":
        parts.append(
            "Nothing looks wrong. A wrong address can still hold a believable number, so do compare."
        )
    return "\n\n".join([*filter(None, parts), "Nothing was written."])


def _value(entry: Mapping[str, Any]) -> str:
    value = entry["value"]
    if value is None:
        return "unread" if entry.get("raw", ()) is None else "no number"
    return value if isinstance(value, str) else f"{value:.7g}"


def _words(entry: Mapping[str, Any]) -> list[str]:
    words = entry.get("raw") or ()
    place = f"{entry['table']} {entry['address']}" if "table" in entry else ""
    return [place, " ".join(f"{word:04X}" for word in words), " ".join(map(str, words))]
