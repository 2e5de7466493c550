// A loop's live values, to compare with its panel, and the findings of `hil check`.

import { call } from "../api.js";
import { button, fill, h, notice, pairs, refusal, region, table } from "../dom.js";
import { state } from "../feed.js";
import { heading, obstacles } from "../job.js";
import { liveTrend } from "../live.js";
import { link } from "../route.js";
import { number } from "../words.js";

function signalRow([name, { value, raw, ...place }]) {
  const words = Array.isArray(raw)
    ? raw.map((word) => Number(word).toString(16).toUpperCase().padStart(4, "0"))
    : [];
  return [
    name,
    value == null ? "no number" : number(value, 7),
    Object.values(place).join(" "),
    words.join(" "),
  ];
}

function checked(result) {
  const [findings, signals] = [result.findings ?? [], Object.entries(result.signals ?? {})];
  const isClear = result.status === "ok" && !findings.length && !result.shortened;
  const figures = [
    result.noise != null && ["Noise", `${number(result.noise, 2)}, as a standard deviation`],
    result.round_trip?.median && ["Round trip", `${number(1000 * result.round_trip.median, 3)} ms`],
    result.law && !findings.some(({ kind }) => kind === "law") && ["The PID's law", result.law.message],
  ];
  return [
    result.status !== "ok" && refusal(result),
    result.shortened && notice("poor", "The findings are too large for the broker."),
    findings.map(({ message }) => notice("poor", message)),
    isClear &&
      notice(
        "good",
        "Nothing looks wrong. A wrong address can still hold a believable number, so do compare.",
      ),
    signals.length > 0 && table(["Signal", "Value", "Where", "Raw, hex"], signals.map(signalRow)),
    pairs(figures.filter(Boolean)),
  ];
}

function gains(present) {
  const rows = Object.entries(present?.registers ?? {}).map(([key, value]) => [
    present.register_names?.[key] ?? key,
    number(value, 7),
  ]);
  return rows.length > 0 && h("section.card", table(["Gains, as the device holds them", ""], rows));
}

export function connectPage(route, first) {
  const [trend, held, inTheWay] = [liveTrend({ height: 320 }), region("div", gains), obstacles("connect")];
  const findings = h("div", h("p.muted", "A check reads the device for a few seconds. It never writes."));
  const check = async () => {
    fill(findings, h("p.muted", { role: "status" }, "Reading…"));
    fill(findings, checked(await call("check", { loop: first.id })));
  };
  const reads = h("input", { type: "checkbox", checked: first.reads_by_itself });
  const caution = !first.reads_by_itself && h("span.note", "Opening a serial port can restart its board.");
  const source = first.remote
    ? h("p.muted", "An agent sends live values only during a job. A check reads them now.")
    : h("div.row", h("label.tick", reads, "Read live values"), caution);
  const mayCheck = first.allow.includes("check");
  const checker = h("div.row", h("h2", "Check"), button(".end", "Check now", check, { disabled: !mayCheck }));
  const next = h(
    "div.row",
    h("a.button.primary", { href: link("test", { loop: first.id }) }, "Go on to Test"),
    h("a.button", { href: link("connect") }, "Connect a new loop"),
  );
  if (first.reads_by_itself && !first.job?.running) check();
  const left = h(
    "div.stack",
    h("p", "Compare these values with the device's own display."),
    source,
    !first.remote && trend,
    held,
  );
  return {
    element: h(
      "div.stack",
      heading(first, "Connect"),
      inTheWay,
      h("div.halves", left, h("div.stack", h("section.card", checker, findings), next)),
    ),
    watch: () => reads.checked,
    update(loop) {
      inTheWay.update(loop);
      trend.show(loop, state.live[loop.job?.running ? "job" : "idle"], reads.checked && !loop.trouble);
      held.show(loop.present);
    },
  };
}
