// One slider from gentle to fast. Its designs come ahead of time, so moving it asks nothing of the server.

import { call, latest, measuredRuns } from "../api.js";
import { figure, rangeOf } from "../chart.js";
import { button, fill, h, notice, refusal, region, select, table, warnings } from "../dom.js";
import { heading, obstacles } from "../job.js";
import { go, link } from "../route.js";
import { commandWords, moment } from "../words.js";

const CONTROLLERS = [
  ["", "As the style says"],
  ["pi", "PI"],
  ["pid", "PID"],
];
const OWN_GOAL = "the loop file's goal";
const CHARTS = ["setpoint", "load", "nyquist"];

/** Ranges that hold every candidate, so that the curves move and the axes stand still. */
function viewOf(name, candidates) {
  const charts = candidates.map((each) => each.charts?.[name]).filter(Boolean);
  if (!charts.length || charts[0].square) return {};
  const y = charts[0].panels.map((_, place) =>
    rangeOf(charts.flatMap((chart) => chart.panels[place].marks.map((mark) => mark.y))),
  );
  return { x: charts[0].panels[0].marks[0].x, y };
}

function placeWords(place, styles) {
  const marks = Object.keys(styles).map(Number);
  const [below, above] = [marks.findLast((mark) => mark <= place), marks.find((mark) => mark >= place)];
  return styles[place] ?? `${place - below} of ${above - below} from ${styles[below]} to ${styles[above]}`;
}

function chooser(source, loop) {
  const scales = new Map(); // by controller: the candidates by their place
  const figures = Object.fromEntries(CHARTS.map((name) => [name, figure(262)]));
  const [judge, inputs] = [latest(), new Map()];
  let [controller, about, views, shown, judging] = ["", null, {}, null, null];
  let apart = null; // gains that lie at no place of the slider: typed ones, or those for the loop file's own goal

  const slider = h("input", {
    type: "range",
    min: 0,
    disabled: true,
    "aria-label": "From gentle to fast",
    oninput: () => moveTo(slider.value),
  });
  const marks = h("div.marks");
  const radios = CONTROLLERS.map(([value]) =>
    h("input", { type: "radio", name: "controller", value, checked: !value, onchange: () => use(value) }),
  );
  const kinds = h(
    "fieldset.row",
    { "aria-label": "Controller" },
    radios.map((radio, k) => h("label.tick", radio, CONTROLLERS[k][1])),
  );
  const [status, general, failure] = [
    h("span.note.ready", { role: "status" }, "Designing…"),
    h("div.stack"),
    h("div"),
  ];
  const olds = new Map();
  const settings = region("div.settings", (names) => {
    const row = ([key, name]) => {
      inputs.set(
        key,
        h("input", {
          type: "number",
          step: "any",
          name: key,
          "aria-label": name,
          onchange: () => (judging = judgeTyped()),
        }),
      );
      olds.set(key, h("span"));
      return [name, olds.get(key), inputs.get(key)];
    };
    inputs.clear();
    return table(["", "Old", "New"], names.map(row));
  });
  const measures = region("section.card.measures", (rows) =>
    table(["What they would do", "Old", "New"], rows),
  );
  const verdict = region("div", (candidate) => [
    candidate.status === "ok" ? h("p", candidate.summary) : refusal(candidate),
    warnings(candidate.warnings),
  ]);
  const apply = button(".primary", "Go on to Apply", propose, { disabled: true });
  const cannot = !loop
    ? "These gains are for an ideal PID. To apply them, fit the file for one of your loops."
    : !loop.allow.includes("design") && "This site does not let other gains be proposed from here.";
  const sliding = h("div.slider", slider, marks);
  const element = h(
    "div.stack",
    h("section.card.controls", sliding, h("div.kinds", kinds, status)),
    h(
      "div.thirds",
      CHARTS.map((name) => h("section.card", figures[name])),
      h(
        "section.card",
        settings,
        h("p.note", "Type over the new gains to try your own. 0 switches a term off."),
      ),
      measures,
      h("section.card", verdict, cannot ? h("p.muted", cannot) : apply, failure),
    ),
    general,
    h(
      "p.note",
      "The responses are changes from rest, with one curve for each operating point. Each figure is the worst of those. ",
      "In the Nyquist plot the loop would oscillate for ever at the cross, and the goal keeps it out of the forbidden zone. ",
      "Each dispersion circle holds every model, with its uncertainty, at one frequency.",
    ),
  );

  function show() {
    const [scale, place] = [scales.get(controller), Number(slider.value)];
    const candidate = apart ?? scale[place];
    const count = Object.keys(scale).length;
    const words =
      apart === about.own && apart ? OWN_GOAL : apart ? "your own gains" : placeWords(place, about.styles);
    status.textContent =
      count > slider.max ? `Showing: ${words}` : `Designing: ${count} of ${Number(slider.max) + 1} are ready`;
    slider.ariaValueText = words;
    sliding.classList.toggle("unused", Boolean(apart));
    for (const mark of marks.children) mark.ariaPressed = String(mark.textContent === words);
    apply.disabled = candidate?.status !== "ok";
    verdict.show(
      candidate
        ? {
            status: candidate.status,
            reason: candidate.reason,
            summary: candidate.summary,
            warnings: candidate.warnings,
          }
        : { status: "ok", summary: "This place is still being designed." },
    );
    element.classList.toggle("void", !candidate?.charts?.nyquist); // or they would be those of other gains
    if (!candidate?.settings) return;
    if (candidate !== shown) {
      settings.show(candidate.settings.map(({ key, name }) => [key, name]));
      for (const { key, old, value } of candidate.settings)
        [olds.get(key).textContent, inputs.get(key).value] = [old, value];
      measures.show(candidate.figures);
    }
    shown = candidate;
    const drawn = CHARTS.map(
      (name) => candidate.charts?.[name] && figures[name].draw(candidate.charts[name], views[name]),
    );
    Promise.all(drawn).then(() => element.dispatchEvent(new Event("drawn", { bubbles: true })));
  }

  function rescale() {
    const all = [...Object.values(scales.get(controller)), ...(apart ? [apart] : [])];
    views = Object.fromEntries(CHARTS.map((name) => [name, viewOf(name, all)]));
    show();
  }

  function showApart(candidate) {
    [apart, shown] = [candidate, null];
    rescale();
  }

  function moveTo(place) {
    slider.value = place;
    if (apart) showApart(null);
    else show();
  }

  async function judgeTyped() {
    const gains = Object.fromEntries([...inputs].map(([key, input]) => [key, input.valueAsNumber]));
    const own = (apart = { status: "ok", summary: "Judging…" });
    const isWhole = Object.values(gains).every(Number.isFinite);
    show();
    const answer = isWhole
      ? await judge("judge", { ...source, gains })
      : { status: "refused", reason: "Each gain must be a number." };
    if (!answer || apart !== own) return;
    showApart({ ...answer, gains });
  }

  async function propose() {
    await judging; // the click may itself have ended the typing
    const candidate = apart ?? scales.get(controller)[slider.value];
    if (candidate?.status !== "ok" || !candidate.settings) return;
    fill(failure, h("p.muted", { role: "status" }, "Storing these gains as a proposal…"));
    const answer = await call("propose", {
      ...source,
      ...(candidate.gains ? { gains: candidate.gains } : { goal: candidate.goal }),
    });
    if (answer.status !== "proposed") fill(failure, refusal(answer));
    else if (element.isConnected) go("apply", { loop: source.loop, run: answer.run });
  }

  function begin(answer) {
    about = answer;
    [slider.max, slider.disabled] = [Math.max(...Object.keys(about.styles)), false];
    slider.value = about.start;
    fill(
      marks,
      Object.entries(about.styles).map(([place, style]) =>
        h("button", { type: "button", onclick: () => moveTo(place) }, style),
      ),
    );
    apart = about.own;
    if (apart) status.after(button(".own", "Back to the loop file's goal", () => showApart(about.own)));
    fill(
      general,
      warnings(about.warnings),
      about.no_derivative && notice("", `Designs are PI, since a derivative needs ${about.no_derivative}.`),
    );
    radios.at(-1).disabled = Boolean(about.no_derivative);
  }

  async function use(kind) {
    const isNew = !scales.has(kind);
    const scale = scales.get(kind) ?? {};
    [controller, apart, shown] = [kind, null, null];
    scales.set(kind, scale);
    if (about) rescale();
    while (isNew && !(about && Object.keys(scale).length > slider.max)) {
      const answer = await call("choices", {
        ...source,
        controller: kind || null,
        known: Object.keys(scale).map(Number),
      });
      if (!element.isConnected) return;
      if (answer.status !== "ok") return element.prepend(refusal(answer));
      Object.assign(scale, answer.candidates);
      if (!about) begin(answer);
      if (controller === kind) rescale();
    }
  }

  use("");
  return element;
}

export function choosePage(route, loop) {
  if (route.file)
    return {
      element: h("div.stack", h("h1", "Choose: from a trend file"), chooser({ file: route.file }, null)),
    };
  const [title, body, inTheWay] = [heading(loop, "Choose"), h("div"), obstacles("choose")];
  if (route.run) fill(body, chooser({ loop: loop.id, run: route.run }, loop));
  call("history", { loop: loop.id }).then((history) => {
    const runs = history.status === "ok" ? measuredRuns(history) : [];
    const run = route.run ?? runs[0]?.run;
    const choices = runs.map((each) => [each.run, `${commandWords(each.command)} of ${moment(each.time)}`]);
    const onchange = (event) => go("choose", { loop: loop.id, run: event.target.value });
    if (runs.some((each) => each.run === run))
      title.append(h("label.end", "Plant from the ", select(choices, run, { onchange })));
    if (route.run) return;
    const none = notice(
      "",
      "This loop has no model yet. ",
      h("a", { href: link("test", { loop: loop.id }) }, "Test it"),
      ", or ",
      h("a", { href: link("file", { loop: loop.id }) }, "start from a trend file"),
      ".",
    );
    fill(
      body,
      run ? chooser({ loop: loop.id, run }, loop) : history.status === "ok" ? none : refusal(history),
    );
  });
  return { element: h("div.stack", title, inTheWay, body), update: inTheWay.update };
}
