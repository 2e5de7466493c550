// Every loop, with its state, its gains and its last run. What waits for recovery comes first.

import { call } from "../api.js";
import { button, fill, h, notice, refusal, region, sentence, table } from "../dom.js";
import { state } from "../feed.js";
import { link, pageOfJob } from "../route.js";
import { commandWords, gainsInShort, moment, number, signed, statusWords, toneOf } from "../words.js";

function recovery(id, name) {
  const failure = h("div");
  const recover = async () => {
    const job = { loop: id, action: "recover" };
    const offer = await call("consent", job);
    const answer = offer.status === "ok" ? await call("start", { ...job, ticket: offer.ticket }) : offer;
    fill(failure, answer.status !== "ok" && refusal(answer));
  };
  const words = `A run on ${name} did not finish, and may have left the loop changed. Recovery puts back what the run found. `;
  return notice("bad", words, button(".primary", "Recover", recover), failure);
}

function urgent(waiting, recoveries, strays) {
  return [
    waiting.map((each) => recovery(...each)),
    recoveries.map(([name, result]) =>
      result ? notice(toneOf(result.status), `${name}: ${result.reason}`) : notice("", `Recovering ${name}…`),
    ),
    strays.map(({ name, url, run }) =>
      notice(
        "bad",
        `Run ${run} on ${name}, at ${url}, did not finish. That loop is not listed here. Start the workbench with its file, or run `,
        h("code", "hil recover"),
        " on it.",
      ),
    ),
  ];
}

function condition({ job, awaits_recovery: awaits, trouble, present, reads_by_itself: reads, remote }) {
  if (awaits) return signed("bad", "waits for recovery");
  if (trouble) return signed(job?.running ? "bad" : "poor", sentence(trouble));
  if (job?.running) return `${commandWords(job.action)}: ${job.phase}`;
  if (!present) return reads || remote ? "reading…" : "not read yet";
  return (
    { auto: "idle, in automatic", manual: "idle, in manual", other: "idle, in another mode" }[present.mode] ??
    "idle"
  );
}

function gains({ present }) {
  if (!present) return "-";
  const ideal = ["kc", "ti", "td"].map((key) => `${key} ${number(present.pid?.[key])}`).join(", ");
  const title = Object.values(present.register_names ?? {}).join("; ");
  return h(
    "span",
    { title },
    gainsInShort(present.registers, present.register_names) || (present.pid ? ideal : "no PID in the device"),
  );
}

function lastRun({ id, last, hasPid }) {
  if (!last) return "none";
  const name = last.run
    ? h("a", { href: link("history", { loop: id, run: last.run }) }, commandWords(last.command))
    : commandWords(last.command);
  return [name, " ", statusWords(last.status, hasPid), last.time && h("div.note", moment(last.time))];
}

export function loopsPage() {
  const first = region("div.stack", urgent);
  const cells = new Map(); // each changes alone, so that a link keeps the focus
  const list = region("section.card", (loops, broker) => {
    cells.clear();
    const row = ([id, name, source, where]) => {
      const own = [region("div", condition), region("div", gains), region("div", lastRun)];
      const opener = h("a", h("b", name));
      cells.set(id, [opener, ...own]);
      return [[opener, h("div.note", `${source} · ${where}`)], ...own];
    };
    if (!loops.length)
      return h(
        "p",
        `No agent is heard at ${broker}. None has connected, or the broker does not let this user watch.`,
      );
    return table(["Loop", "State", "Gains, in the device's units", "Last run"], loops.map(row), ".roomy");
  });
  const title = h(
    "div.row",
    h("h1", "Loops"),
    h("a.button.end", { href: link("connect") }, "Connect a new loop"),
  );
  return {
    element: h("div.stack", first, title, list),
    update() {
      const { strays, broker } = state.overview;
      const loops = [...state.overview.loops].sort(
        (one, other) => other.awaits_recovery - one.awaits_recovery,
      );
      first.show(
        loops.filter((loop) => loop.awaits_recovery).map(({ id, name }) => [id, name]),
        loops.filter(({ job }) => job?.action === "recover").map(({ name, job }) => [name, job.result]),
        strays,
      );
      list.show(
        loops.map(({ id, name, source, where }) => [id, name, source, where]),
        broker,
      );
      for (const loop of loops) {
        const [opener, ofState, ofGains, ofLast] = cells.get(loop.id);
        opener.href = link(loop.job?.running ? pageOfJob(loop.job) : "test", { loop: loop.id });
        ofState.show(loop);
        ofGains.show({ present: loop.present });
        ofLast.show({ id: loop.id, last: loop.last, hasPid: loop.has_pid });
      }
    },
  };
}
