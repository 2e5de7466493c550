// Numbers, times and statuses as people read them.

import { h, SIGNS } from "./dom.js";

export function number(value, digits = 4) {
  return typeof value === "number" ? String(Number(value.toPrecision(digits))) : (value ?? "-");
}

export function measure(value, unit) {
  return value == null
    ? "no number"
    : `${value.toPrecision(4).includes("e") ? number(value) : value.toPrecision(4)} ${unit ?? ""}`.trim();
}

/** Its name and its seconds, as in the report. */
export function timeUnit(seconds) {
  return seconds >= 3 * 3600 ? ["h", 3600] : seconds >= 300 ? ["min", 60] : ["s", 1];
}

export function roughly(seconds) {
  const [name, size] = timeUnit(seconds);
  return `${size > 1 ? number(seconds / size, 2) : Math.max(Math.round(seconds), 0)} ${name}`;
}

export function moment(iso) {
  const time = new Date(iso);
  return Number.isNaN(time.getTime())
    ? ""
    : time.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}

/** `names` are such as "I: integral time, min", and give the units. */
export function gainsInShort(registers, names) {
  const unit = (key) => names?.[key]?.split(", ").slice(1) ?? [];
  const each = ([key, value]) =>
    ["pid".includes(key) ? key.toUpperCase() : key, number(value, 5), ...unit(key)].join(" ");
  return Object.entries(registers ?? {})
    .map(each)
    .join(", ");
}

const STATUSES = new Map([
  ["ok", ["good", "done"]],
  ["proposed", ["good", "gains proposed"]],
  ["applied", ["good", "gains applied"]],
  ["refused", ["poor", "refused"]],
  ["unreachable", ["poor", "no answer"]],
  ["aborted", ["poor", "stopped early"]],
  ["infeasible", ["poor", "goal not met"]],
  ["rolled_back", ["poor", "gains rejected"]],
  ["needs_attention", ["bad", "needs attention"]],
]);

export function toneOf(status) {
  return (STATUSES.get(status) ?? ["poor"])[0];
}

export function signed(tone, words) {
  return h(`span.sign.${tone}`, `${SIGNS[tone]} ${words}`);
}

/** Gains for a device with no PID are tried by hil itself, and never written. */
export function statusWords(status, hasPid) {
  if (status === "applied" && !hasPid) return signed("good", "trial passed");
  return signed(...(STATUSES.get(status) ?? ["poor", status ?? "unknown"]));
}

const COMMANDS = new Map([
  ["tune", "test"],
  ["identify", "trend file"],
  ["design", "choice of gains"],
  ["apply", "trial"],
  ["rollback", "roll back"],
  ["recover", "recovery"],
]);

export function commandWords(command) {
  return COMMANDS.get(command) ?? command;
}
