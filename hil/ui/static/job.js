// How a job is going, and how it has ended.

import { call } from "./api.js";
import { button, fill, h, notice, pairs, refusal, region, sentence, warnings } from "./dom.js";
import { state } from "./feed.js";
import { link, pageOfJob } from "./route.js";
import { commandWords, number, roughly, signed, statusWords, toneOf } from "./words.js";

const UNHEARD =
  " The state of the loop is unknown, and its job may still be running. Check the loop. Stop is sent as soon as the agent is heard again.";

export function heading(loop, step) {
  return h("div.row", h("h1", `${step}: ${loop.name}`), h("span.muted", `${loop.source} · ${loop.where}`));
}

/** Whatever stands in the way of a page's own work. */
export function obstacles(page) {
  const element = region("div.stack", (id, trouble, awaitsRecovery, action, isUnheard) => [
    awaitsRecovery &&
      notice(
        "bad",
        "A run on this loop did not finish. ",
        h("a", { href: link("loops", { loop: id }) }, "Recover it first."),
      ),
    trouble &&
      !awaitsRecovery &&
      (action && isUnheard ? notice("bad", sentence(trouble), UNHEARD) : notice("poor", sentence(trouble))),
    action &&
      pageOfJob({ action }) !== page &&
      notice(
        "",
        `A ${commandWords(action)} is running. `,
        h("a", { href: link(pageOfJob({ action }), { loop: id }) }, "Watch it."),
      ),
  ]);
  element.update = (loop) =>
    element.show(
      loop.id,
      loop.trouble,
      loop.awaits_recovery,
      loop.job?.running && loop.job.action,
      loop.is_unheard,
    );
  return element;
}

export function liveOf(job) {
  return state.live.job?.number === job.number ? state.live.job : null;
}

function timeLeft(live) {
  if (live?.time_left != null) return `about ${roughly(live.time_left)} left`;
  return live?.most_time_left > 0 ? `at most ${roughly(live.most_time_left)} left` : "";
}

function models(found) {
  const byPoint = new Map(found.map((model) => [model.point, model]));
  const words = (model) => {
    const steps = found
      .filter((each) => each.point === model.point)
      .map((each) => `±${number(each.uncertainty, 2)} %`);
    return [
      model.description,
      h(
        "div.note",
        `Fits to ${number(model.fit_percent, 3)} %. Uncertain by ${steps.slice(-4).join(", then ")}.`,
      ),
    ];
  };
  return (
    byPoint.size > 0 &&
    h(
      "section.card",
      h("h2", "The model so far"),
      pairs([...byPoint].map(([point, model]) => [point, words(model)])),
    )
  );
}

function question(loop, condition) {
  const confirm = button(".primary", "It is set up", () => call("confirm", { loop, condition }));
  return condition && notice("poor", `Set up the condition “${condition}”, and then confirm it. `, confirm);
}

/** The verdict comes at once, and the report's own words follow when the run has been read. */
function verdict(loop, hasPid, result, onRead) {
  if (!result) return null;
  const tone = toneOf(result.status);
  const brief =
    result.reason &&
    (tone === "good" ? h("p", sentence(result.reason)) : notice(tone, sentence(result.reason)));
  const [title, body] = [h("h2", { role: "status" }, statusWords(result.status, hasPid)), h("div", brief)];
  if (result.run) {
    call("run", { loop, run: result.run }).then((run) => {
      if (run.status !== "ok") return tone === "good" && body.append(refusal(run));
      const answers = Object.entries(run.answers).filter(([asked]) => asked !== "Why it ended so");
      fill(title, signed(run.tone, run.title));
      fill(body, tone !== "good" && brief, pairs(answers), warnings(run.warnings));
      onRead?.(run);
    });
  }
  return h("section.card.verdict", title, body);
}

/** The column beside a job's trend. `next(result)` gives the buttons that follow it. */
export function jobColumn(next, onRead) {
  const [phase, left, bar] = [
    h("h2", { role: "status" }),
    h("span.muted"),
    h("progress", { max: 1, "aria-label": "Progress" }),
  ];
  const progress = h("section.card", phase, bar, left);
  const [asked, found] = [region("div", question), region("div", models)];
  const remarks = region("div.stack", (lines) =>
    lines.map((line) => notice(line.startsWith("Warning") ? "poor" : "", line)),
  );
  const ended = region("div.stack", (loop, hasPid, result) => [
    result && next(result),
    verdict(loop, hasPid, result, onRead),
  ]);
  const element = h("div.stack.side", asked, progress, ended, remarks, found);
  element.update = ({ id, job, remote, is_unheard: isUnheard, has_pid: hasPid }) => {
    const live = liveOf(job);
    const stopping = remote
      ? "Stopping: waiting for the agent to restore the loop"
      : "Stopping: the loop is being restored";
    const words = isUnheard ? `Last heard: ${job.phase}` : job.stopping ? stopping : `Now: ${job.phase}`;
    if (phase.textContent !== words) phase.textContent = words;
    const times = live?.views.whole.pv ?? [];
    const spent = times.length && times.at(-1)[0] - times[0][0];
    const share = live?.time_left ? spent / (spent + live.time_left) : job.progress;
    [progress.hidden, bar.value, left.textContent] = [
      !job.running,
      share,
      job.phase === "designing" || isUnheard ? "" : timeLeft(live),
    ];
    asked.show(id, job.condition);
    ended.show(id, hasPid, job.result, job.number);
    remarks.show(live?.remarks ?? []);
    found.show(live?.models ?? []);
  };
  return element;
}
