// A long trend, of which the user drags over a stretch to see it alone. The server thins each view afresh.

import { latest } from "./api.js";
import { figure } from "./chart.js";
import { button, fill, h, refusal } from "./dom.js";
import { number } from "./words.js";

/** `source` names a run or an upload. The element's `ends` are those of the stretch, in seconds. */
export function stretchView(source, onChange) {
  const [ask, failure, unit] = [latest(), h("div"), h("span")];
  let whole = { span: Infinity, seconds: 1 };
  const show = (start, end) => load(start * whole.seconds, end * whole.seconds);
  const typed = () => show(Number(from.value), Number(to.value));
  const [from, to] = [0, 1].map(() => h("input", { type: "number", step: "any", onchange: typed }));
  const chart = figure(360, show);
  const controls = h(
    "div.row",
    h("label", "From ", from),
    h("label", "to ", to),
    unit,
    button("", "Whole trend", () => load(0, Infinity)),
  );
  const element = h("div", chart, controls, failure);

  async function load(first, last) {
    let [start, end] = [Math.max(first, 0), Math.min(last, whole.span)];
    if (!(start < end)) [start, end] = [0, whole.span];
    element.ends = { start, end: end < whole.span ? end : null };
    onChange?.();
    const answer = await ask("stretch", { ...source, ...element.ends });
    if (!answer) return;
    fill(failure, answer.status !== "ok" && refusal(answer));
    if (answer.status !== "ok") return;
    whole = answer;
    const x = [start / answer.seconds, Math.min(end, answer.span) / answer.seconds];
    [from.value, to.value, unit.textContent] = [
      ...x.map((time) => number(time, 7)),
      answer.chart.label.split(", ")[1],
    ];
    await chart.draw(answer.chart, { x });
    element.dispatchEvent(new Event("drawn", { bubbles: true }));
  }

  load(0, Infinity);
  return element;
}
