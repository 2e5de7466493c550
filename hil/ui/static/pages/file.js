// From a trend file to a model: drop it in, pick the columns, drag over a stretch, and fit.

import { call, latest, upload } from "../api.js";
import { still } from "../chart.js";
import { button, field, fill, h, notice, refusal, select, table, warnings } from "../dom.js";
import { state } from "../feed.js";
import { go } from "../route.js";
import { stretchView } from "../stretch.js";
import { number } from "../words.js";

// Messages name these by their flags, so the labels do too.
const ROLES = [
  ["time", "Time"],
  ["pv", "Measurement"],
  ["out", "Output"],
  ["sp", "Set-point, if any"],
];
const WAYS = [
  ["time_unit", "Unit of time"],
  ["date_order", "Order of dates"],
  ["decimal", "Decimal mark"],
  ["separator", "Separator"],
];
const NUMBERS = [
  ["sample_time", "Seconds between rows"],
  ["out_before", "Output before the first row"],
];

function flagOf(key) {
  return `--${key.replace("_", "-")}`;
}

function hintFields(read, hints, onChange) {
  const labelled = (key, label, control) => field([label, " ", h("span.note", flagOf(key))], control);
  const properties = (key, parse = String) => ({
    name: key,
    onchange: ({ target }) => onChange(key, target.value === "" ? undefined : parse(target.value)),
  });
  const menu = (key, label, choices, guess = "guess") =>
    labelled(key, label, select([["", guess], ...choices], hints[key] ?? "", properties(key)));
  const { columns, signals, sheets } = read.preview;
  const role = ([key, label]) => {
    const names = key === "time" ? [...columns.entries()] : Object.entries(signals);
    const guessed =
      read.chosen?.[key]?.guessed && `${read.chosen[key].name ?? read.chosen[key].number} (guessed)`;
    // The reader takes a name before a number, and one column may be called by another's number.
    const asked = (place, name) =>
      name && names.some(([, other]) => other === String(place)) ? name : String(place);
    return menu(
      key,
      label,
      names.map(([place, name]) => [asked(place, name), name || `column ${place}`]),
      guessed || "not chosen",
    );
  };
  const same = (values) => values.map((value) => [value, value]);
  return [
    [(sheets.length > 1 || hints.sheet) && menu("sheet", "Sheet", same(sheets)), ROLES.map(role)],
    [
      WAYS.map(([key, label]) => menu(key, label, same(read.choices[key]))),
      NUMBERS.map(([key, label]) =>
        labelled(
          key,
          label,
          h("input", { type: "number", step: "any", value: hints[key], ...properties(key, Number) }),
        ),
      ),
      labelled(
        "encoding",
        "Encoding",
        h("input", { placeholder: "guess", value: hints.encoding, ...properties("encoding") }),
      ),
    ],
  ];
}

function fitted(file, fit, usualLoop) {
  const loops = state.overview.loops
    .filter((loop) => !loop.remote)
    .map((loop) => [loop.id, `${loop.name} (${loop.source})`]);
  const [target, failure] = [
    select([["", "no loop: an ideal PID"], ...loops], usualLoop ?? "", { name: "target" }),
    h("div"),
  ];
  const choose = async () => {
    if (!target.value) return go("choose", { file });
    const loop = target.value;
    fill(failure, h("p.muted", { role: "status" }, "Reading the device, and designing…"));
    const answer = await call("adopt", { loop, file });
    return answer.run ? go("choose", { loop, run: answer.run }) : fill(failure, refusal(answer));
  };
  const how = `It fits ${fit.samples.toLocaleString()} samples to ${number(fit.fit_percent, 3)} %, with the loop ${fit.closed_loop ? "closed" : "open"}.`;
  const words = h(
    "div",
    h("h2", "The model"),
    h("p", fit.description),
    h("p.note", how),
    warnings(fit.warnings),
    field("Choose gains for", target),
    button(".primary", "Go on to Choose", choose),
    failure,
  );
  return h("section.card.split", { tabindex: -1 }, still(fit.chart), words);
}

function workOn(file, usualLoop) {
  const [hints, read, fit] = [{}, latest(), latest()];
  const [title, remarks, rows, trend, model] = [h("h2", "Reading…"), h("div"), h("div"), h("div"), h("div")];
  const [roles, ways] = [h("div.fields"), h("div.fields")];
  let changes = 0;

  function forgetModel() {
    changes += 1;
    fill(model);
  }

  function showWaysNamedIn({ reason }) {
    more.open ||= [...WAYS, ...NUMBERS, ["encoding"]].some(([key]) => reason?.includes(flagOf(key)));
  }

  async function preview(key) {
    fill(trend);
    forgetModel();
    fill(remarks, h("p.muted", { role: "status" }, "Reading…"));
    const answer = await read("read", { file, hints });
    if (!answer) return;
    fill(remarks, answer.status !== "ok" && refusal(answer), warnings(answer.warnings));
    showWaysNamedIn(answer);
    if (!answer.preview) return;
    const [first, second] = hintFields(answer, hints, (name, value) => {
      hints[name] = value;
      preview(name);
    });
    fill(
      title,
      answer.name,
      answer.samples > 0 && h("span.note", ` ${answer.samples.toLocaleString()} samples`),
    );
    fill(rows, answer.preview.rows.length > 0 && table(answer.preview.columns, answer.preview.rows));
    fill(roles, first);
    fill(ways, second);
    element.querySelector(`[name="${key}"]`)?.focus();
    if (answer.status !== "ok") return;
    const view = stretchView({ file }, forgetModel);
    const fitStretch = async () => {
      const own = changes;
      fill(model, notice("", "Fitting…"));
      const found = await fit("fit", { file, ...view.ends });
      if (!found || own !== changes) return;
      fill(model, found.status === "ok" ? fitted(file, found, usualLoop) : refusal(found)).firstChild.focus();
      showWaysNamedIn(found);
      model.scrollIntoView({ block: "nearest" });
    };
    const hint = h(
      "p.note",
      "Drag over the stretch to use, or type its ends. Begin where the plant is at rest, and leave out upsets.",
    );
    fill(
      trend,
      h(
        "section.card",
        h("h2", "The stretch to use"),
        hint,
        view,
        h("p", button(".primary", "Fit a model to this stretch", fitStretch)),
      ),
    );
  }

  const more = h("details", h("summary", "How the file is read"), ways);
  const element = h("div.stack", h("section.card", title, rows, h("p"), roles, more, remarks), trend, model);
  preview();
  return element;
}

const body = h("div"); // it outlives the page, so that going back from Choose loses nothing

export function filePage(route) {
  const take = async ([file]) => {
    if (!file) return;
    fill(body, notice("", `Sending ${file.name}…`));
    const answer = await upload(file);
    fill(body, answer.status === "ok" ? workOn(answer.file, route.loop) : refusal(answer));
  };
  const over = (event) => {
    drop.classList.toggle("over", event.type === "dragover");
    if (event.type === "drop") take(event.dataTransfer.files);
  };
  const drop = h(
    "label.card.drop",
    { ondragover: over, ondragleave: over, ondrop: over },
    "Drop a trend here, as CSV, text, xlsx or a PLC's trace. It must hold the measurement and the controller's output.",
    h("input", { type: "file", onchange: (event) => take(event.target.files) }),
  );
  return { element: h("div.stack", h("h1", "From a file"), drop, body) };
}
