// One set of gains beside the old ones: its charts, its settings, its figures and what they come to.

import { figure, rangeOf } from "./chart.js";
import { h, refusal, region, table, warnings } from "./dom.js";

const CHARTS = ["setpoint", "load", "nyquist"];
const EXPLANATION =
  "The responses are changes from rest, with one curve for each operating point. " +
  "Each figure is the worst of those. In the Nyquist plot the loop would oscillate for ever at the cross, " +
  "and the goal keeps it out of the forbidden zone. " +
  "Each dispersion circle holds every model, with its uncertainty, at one frequency.";

/** Ranges that hold every candidate, so that the curves move and the axes stand still. */
function viewOf(name, candidates) {
  const charts = candidates.map((each) => each.charts?.[name]).filter(Boolean);
  if (!charts.length || charts[0].square) return {};
  const y = charts[0].panels.map((_, place) =>
    rangeOf(charts.flatMap((chart) => chart.panels[place].marks.map((mark) => mark.y))),
  );
  return { x: charts[0].panels[0].marks[0].x, y };
}

/** `onTyping` hears of gains that the user has typed. `actions` stand under the verdict. */
export function candidateView(onTyping, actions) {
  const figures = Object.fromEntries(CHARTS.map((name) => [name, figure(262)]));
  const [inputs, olds] = [new Map(), new Map()];
  let [views, shown] = [{}, null];

  const onchange = () =>
    onTyping(Object.fromEntries([...inputs].map(([key, input]) => [key, input.valueAsNumber])));
  const settings = region("div.settings", (names) => {
    inputs.clear();
    for (const [key, name] of names) {
      inputs.set(key, h("input", { type: "number", step: "any", name: key, "aria-label": name, onchange }));
      olds.set(key, h("span"));
    }
    const rows = names.map(([key, name]) => [name, olds.get(key), inputs.get(key)]);
    return table(["", "Old", "New"], rows);
  });
  const measures = region("section.card.measures", (rows) =>
    table(["What they would do", "Old", "New"], rows),
  );
  const verdict = region("div", (status, reason, summary, remarks) => [
    status === "ok" ? h("p", summary) : refusal({ status, reason }),
    warnings(remarks),
  ]);
  const hint = h("p.note", "Type over the new gains to try your own. 0 switches a term off.");
  const charts = CHARTS.map((name) => h("section.card", figures[name]));
  const cards = h(
    "div.thirds",
    charts,
    h("section.card", settings, hint),
    measures,
    h("section.card", verdict, actions),
  );
  const element = h("div.stack", cards, h("p.note", EXPLANATION));

  element.scaleTo = (candidates) => {
    views = Object.fromEntries(CHARTS.map((name) => [name, viewOf(name, candidates)]));
  };
  element.show = (candidate) => {
    verdict.show(candidate.status, candidate.reason, candidate.summary, candidate.warnings);
    element.classList.toggle("void", !candidate.charts?.nyquist); // or they would be those of other gains
    if (candidate.settings && candidate !== shown) {
      settings.show(candidate.settings.map(({ key, name }) => [key, name]));
      for (const { key, old, value } of candidate.settings) {
        olds.get(key).textContent = old;
        inputs.get(key).value = value;
      }
      measures.show(candidate.figures);
    }
    shown = candidate;
    const drawn = Object.entries(candidate.charts ?? {}).map(([name, chart]) =>
      figures[name].draw(chart, views[name]),
    );
    Promise.all(drawn).then(() => element.dispatchEvent(new Event("drawn", { bubbles: true })));
  };
  return element;
}
