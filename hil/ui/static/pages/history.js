// A loop's runs and its changes of gains; one run in full; and two compared.

import { call, downloadAddress, measuredRuns } from "../api.js";
import { still } from "../chart.js";
import { button, fill, h, notice, pairs, refusal, select, table, titledTable, warnings } from "../dom.js";
import { heading } from "../job.js";
import { go, link } from "../route.js";
import { stretchView } from "../stretch.js";
import { commandWords, gainsInShort, moment, signed, statusWords } from "../words.js";
import { rollingBack } from "./apply.js";

const CHANGES = new Map([
  ["apply", "applied"],
  ["rollback", "rolled back"],
  ["reverted", "tried and taken out"],
]);

function picker(loop, runs) {
  const choices = runs.map((run) => [run.run, `${commandWords(run.command)} of ${moment(run.time)}`]);
  const [one, other] = [1, 0].map((place) => select(choices, runs[place].run));
  const compare = button("", "Compare", () =>
    go("history", { loop: loop.id, run: one.value, against: other.value }),
  );
  return h("div.row", h("label", "Compare the ", one), h("label", "with the ", other), compare);
}

async function lists(loop) {
  const history = await call("history", { loop: loop.id });
  if (history.status !== "ok") return refusal(history);
  const gains = (registers) => gainsInShort(registers, loop.present?.register_names);
  const opener = (run, words) =>
    run ? h("a", { href: link("history", { loop: loop.id, run }) }, words) : words;
  const runs = history.runs.map((run) => [
    opener(run.run, moment(run.time)),
    commandWords(run.command) + (run.method === "typed" ? ", typed" : run.style ? `, ${run.style}` : ""),
    statusWords(run.status, loop.has_pid),
    gains(run.gains),
  ]);
  const changes = history.changes.map((change) => [
    opener(change.run, moment(change.time)),
    CHANGES.get(change.action) ?? change.action,
    gains(change.before),
    gains(change.after),
    change.who,
  ]);
  const measured = measuredRuns(history);
  const [rollBack, panel] = rollingBack(loop);
  return [
    warnings(history.warnings),
    h(
      "section.card",
      h("h2", "How the plant has changed"),
      measured.length > 1 ? picker(loop, measured) : h("p.muted", "This takes two tests of the loop."),
    ),
    h(
      "section.card.runs",
      h("h2", "Runs"),
      runs.length
        ? table(["When", "What", "Outcome", "Its gains"], runs, ".roomy")
        : h("p.muted", "There are none yet."),
    ),
    h(
      "section.card.changes",
      h("h2", "Changes of gains"),
      changes.length
        ? [table(["When", "What", "Before", "After", "Who"], changes, ".roomy"), rollBack]
        : h("p.muted", "There are none yet."),
    ),
    panel,
    history.truncated && h("p.note", "Older ones are left out. ", h("code", "hil runs"), " lists them all."),
  ];
}

async function oneRun(loop, id) {
  const run = await call("run", { loop: loop.id, run: id });
  if (run.status !== "ok") return refusal(run);
  const file = (name, label) =>
    h("a.button", { href: downloadAddress(name, loop.id, id), download: true }, label);
  const files = h(
    "div.row",
    file("report.html", "Download the report"),
    run.has_plant && file("twin.toml", "Download the twin"),
    run.has_samples && file("samples.csv", "Download the samples"),
  );
  return [
    h(
      "section.card",
      h("h2", signed(run.tone, run.title)),
      h("p.note", `Run ${id}`),
      pairs(Object.entries(run.answers)),
      warnings(run.warnings),
      files,
    ),
    run.has_samples &&
      h(
        "section.card",
        h("h2", "The whole run"),
        h("p.note", "Drag over a stretch to see it alone."),
        stretchView({ loop: loop.id, run: id }),
      ),
    run.trial && h("section.card", still(run.trial)),
    h("div.halves", run.tables.map(titledTable)),
  ];
}

async function twoRuns(loop, runs) {
  const found = await call("compare", { loop: loop.id, runs });
  if (found.status !== "ok") return refusal(found);
  const title = found.has_changed
    ? signed("poor", "The plant has changed")
    : signed("good", "No change of the plant shows");
  return [
    h(
      "section.card",
      h("h2", title),
      h("p.note", `From run ${found.earlier} to run ${found.later}`),
      h(
        "ul",
        found.findings.map((line) => h("li", line)),
      ),
    ),
    h(
      "div.thirds",
      found.charts.map((chart) => h("section.card", still(chart, 240))),
    ),
    titledTable(found.table),
  ];
}

export function historyPage(route, loop) {
  const [title, body] = [heading(loop, "History"), h("div.stack", notice("", "Reading…"))];
  if (route.run) title.append(h("a.end", { href: link("history", { loop: loop.id }) }, "All runs"));
  const load = async () =>
    fill(
      body,
      await (route.against
        ? twoRuns(loop, [route.run, route.against])
        : route.run
          ? oneRun(loop, route.run)
          : lists(loop)),
    );
  let ended = loop.job?.result?.run;
  load();
  return {
    element: h("div.stack", title, body),
    update({ job }) {
      if (route.run || !job?.result || job.result.run === ended) return;
      ended = job.result.run;
      load();
    },
  };
}
