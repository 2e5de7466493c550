// The live trend of one loop, with its present values, its limits and what a job may do.

import { figure, rangeOf } from "./chart.js";
import { h, region } from "./dom.js";
import { measure, timeUnit } from "./words.js";

const SHORTEST_SPAN = 20; // seconds
const LEAST_STEPS = 5; // in the range of an axis
const CLOSEST_EVENTS = 0.018; // of the width; nearer ones would print over each other

/** Widened to round ends. Axes that crept with every sample would be restless, and slow to draw. */
function inSteps([low, high]) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / LEAST_STEPS));
  const step = decade * [5, 2, 1].find((size) => size * decade * LEAST_STEPS <= high - low || size === 1);
  const ends = [step * Math.floor(low / step), step * Math.ceil(high / step)];
  return ends.every(Number.isFinite) ? ends : [low, high];
}

function labelled(name, unit) {
  return unit ? `${name}, ${unit}` : name;
}

function values(now, mode, bounds) {
  const shown = [
    ["Measurement", now.pv, bounds?.pv_unit],
    ["Set-point", now.sp, bounds?.pv_unit],
    ["Output", now.out, bounds?.out_unit],
  ];
  const cells = shown.map(([name, value, unit]) => [name, value === undefined ? "-" : measure(value, unit)]);
  return [...cells, ["Mode", mode ?? "-"]].map(([name, text]) => h("div", h("dt", name), h("dd", text)));
}

/** Marks for each panel. With `now`, they also show how far a test may move the plant from there. */
function boundaries(bounds, [start, end], now) {
  const levels = (heights, look, role, name) => ({
    x: heights.flatMap(() => [start, end, null]),
    y: heights.flatMap((height) => [height, height, null]),
    ...{ look, role, name, width: 1 },
  });
  const around = (middle, step, [low, high], name) => {
    const [bottom, top] = [Math.max(middle - step, low), Math.min(middle + step, high)];
    return { x: [start, end, end, start], y: [bottom, bottom, top, top], look: "area", role: "band", name };
  };
  const above = [levels(bounds.pv, "dashed", "ink", `limits: ${bounds.pv.join(" to ")} ${bounds.pv_unit}`)];
  const below = [levels(bounds.out, "dashed", "ink")];
  if (!now) return [above, below];
  if (bounds.setpoints.length) above.push(levels(bounds.setpoints, "solid", "band", "operating points"));
  if (bounds.outputs.length) below.push(levels(bounds.outputs, "solid", "band", "operating points"));
  if (bounds.excite === "setpoint" && now.sp != null) {
    above.push(
      around(now.sp, bounds.sp_step, bounds.pv, `the set-point may move ±${bounds.sp_step} from rest`),
    );
  } else if (now.out != null) {
    below.push(around(now.out, bounds.step, bounds.out, `the output may move ±${bounds.step} from rest`));
  }
  return [above, below];
}

/** Gives an element with `show(loop, live)`. `live` is the feed's, of a job or of the time between jobs. */
export function liveTrend({ height = 440, showsConsent = false, isJob = false }) {
  const [chart, readings] = [figure(height), region("dl.values", values)];
  const [limits, recent] = [
    h("input", { type: "checkbox", checked: showsConsent }),
    h("input", { type: "checkbox" }),
  ];
  const ticks = h(
    "div.row.end",
    isJob && h("label.tick", recent, "Latest only"),
    h("label.tick", limits, "Scale to the limits"),
  );
  const element = h("section.card", h("div.row", readings, ticks), chart);
  let drawn = [];

  element.show = (loop, live, isCurrent = true) => {
    const { bounds } = loop;
    const latest = (signal) => live?.views.recent[signal]?.at(-1)?.[1];
    const now = { pv: latest("pv"), sp: latest("sp"), out: latest("out") };
    readings.show(isCurrent ? now : {}, isCurrent ? live?.mode : null, bounds);
    readings.hidden = isJob && !isCurrent;
    const wanted = [live, limits.checked, recent.checked, JSON.stringify(bounds)];
    if (wanted.every((each, place) => each === drawn[place])) return;
    drawn = wanted;

    const lines = live?.views[isJob && !recent.checked ? "whole" : "recent"] ?? {};
    const [first, last] = [lines.pv?.[0]?.[0] ?? 0, lines.pv?.at(-1)?.[0] ?? 0];
    const origin = live?.views.whole.pv?.[0]?.[0] ?? 0;
    const [unit, seconds] = timeUnit(last - origin);
    const scaled = (time) => (time - origin) / seconds;
    const x = inSteps([scaled(first), scaled(Math.max(last, first + SHORTEST_SPAN))]);
    const mark = (points = [], look, role, name, width) => ({
      x: points.map(([t]) => scaled(t)),
      y: points.map(([, v]) => v),
      look,
      role,
      name,
      width,
    });
    const above = [
      mark(lines.sp, "dotted", "ink", "set-point", 1.2),
      mark(lines.pv, "solid", "main", "measurement", 1.5),
    ];
    if (lines.highest)
      above.unshift(
        mark([...(lines.lowest ?? []), ...[...lines.highest].reverse()], "area", "band", "predicted band"),
      );
    const panels = [
      { label: labelled("measurement", bounds?.pv_unit), height: 2, marks: above },
      {
        label: labelled("output", bounds?.out_unit),
        height: 1,
        marks: [mark(lines.out, "solid", "muted", "output", 1.3)],
      },
    ];
    const fences = bounds ? boundaries(bounds, x, showsConsent && now) : [[], []];
    const y = panels.map(({ marks }, k) =>
      inSteps(rangeOf([...marks, ...(limits.checked ? fences[k] : [])].map((each) => each.y))),
    );
    panels.forEach((panel, k) => panel.marks.unshift(...fences[k]));
    const phases = (live?.phases ?? []).map(([time, name]) => [scaled(time ?? origin), name.split(",")[0]]);
    const isClear = ([time], k) =>
      time >= x[0] && (phases[k + 1]?.[0] ?? x[1]) - time > CLOSEST_EVENTS * (x[1] - x[0]);
    chart.draw({ title: "", label: `time, ${unit}`, panels }, { x, y, events: phases.filter(isClear) });
  };
  return element;
}
