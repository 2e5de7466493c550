// One slider from gentle to fast. Its designs come ahead of time, so moving it asks nothing of the server.

import { call, latest } from "./api.js";
import { candidateView } from "./candidate.js";
import { button, fill, h, notice, refusal, warnings } from "./dom.js";
import { go } from "./route.js";

const CONTROLLERS = [
  ["", "As the style says"],
  ["pi", "PI"],
  ["pid", "PID"],
];
const NOT_READY = { status: "ok", summary: "This place is still being designed." };

function placeWords(place, styles) {
  const marks = Object.keys(styles).map(Number);
  const [below, above] = [marks.findLast((mark) => mark <= place), marks.find((mark) => mark >= place)];
  return styles[place] ?? `${place - below} of ${above - below} from ${styles[below]} to ${styles[above]}`;
}

/** `source` names a run or an upload. Without a `loop`, the gains cannot be applied. */
export function chooser(source, loop) {
  const scales = new Map(); // by controller: the candidates by their place
  const judge = latest();
  let [controller, about, judging] = ["", null, null];
  let apart = null; // gains that lie at no place of the slider: typed ones, or those for the loop file's goal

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
  const apply = button(".primary", "Go on to Apply", propose, { disabled: true });
  const cannot = !loop
    ? "These gains are for an ideal PID. To apply them, fit the file for one of your loops."
    : !loop.allow.includes("design") && "This site does not let other gains be proposed from here.";
  const sliding = h("div.slider", slider, marks);
  const view = candidateView(
    (gains) => (judging = judgeTyped(gains)),
    [cannot ? h("p.muted", cannot) : apply, failure],
  );
  const element = h(
    "div.stack",
    h("section.card.controls", sliding, h("div.kinds", kinds, status)),
    general,
    view,
  );

  function chosen() {
    return apart ?? scales.get(controller)[slider.value] ?? NOT_READY;
  }

  function show() {
    const [count, total] = [Object.keys(scales.get(controller)).length, Number(slider.max) + 1];
    const apartWords = apart === about.own ? "the loop file's goal" : "your own gains";
    const words = apart ? apartWords : placeWords(Number(slider.value), about.styles);
    status.textContent = count < total ? `Designing: ${count} of ${total} are ready` : `Showing: ${words}`;
    slider.ariaValueText = words;
    sliding.classList.toggle("unused", Boolean(apart));
    for (const mark of marks.children) mark.ariaPressed = String(mark.textContent === words);
    apply.disabled = chosen().status !== "ok" || chosen() === NOT_READY;
    view.show(chosen());
  }

  function rescale() {
    view.scaleTo([...Object.values(scales.get(controller)), chosen()]);
    show();
  }

  function showApart(candidate) {
    apart = candidate;
    rescale();
  }

  function moveTo(place) {
    slider.value = place;
    if (apart) showApart(null);
    else show();
  }

  async function judgeTyped(gains) {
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
    const candidate = chosen();
    if (candidate.status !== "ok" || !candidate.settings) return;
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
    [controller, apart] = [kind, null];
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
