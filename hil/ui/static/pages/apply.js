// Old and new gains, the confirmation, the trial over its predicted band, the verdict, and rolling back.

import { call } from "../api.js";
import { still } from "../chart.js";
import { confirmed } from "../consent.js";
import { fill, h, notice, refusal, titledTable, warnings } from "../dom.js";
import { heading, jobColumn, liveOf, obstacles } from "../job.js";
import { liveTrend } from "../live.js";
import { go, link, pageOfJob } from "../route.js";

export function rollingBack(loop) {
  if (!loop.has_pid) return [];
  const job = { loop: loop.id, action: "rollback" };
  return confirmed("", "Roll back…", job, "Write the earlier gains", () => go("apply", { loop: loop.id }));
}

async function review(loop, run) {
  const choose = h(
    "a.button",
    { href: link("choose", { loop: loop.id }) },
    run ? "Choose others" : "Choose gains",
  );
  if (!run) {
    const [opener, panel] = rollingBack(loop);
    return [notice("", "No gains are waiting to be applied."), h("div.row", choose, opener), panel];
  }
  const shown = await call("run", { loop: loop.id, run });
  if (shown.status !== "ok") return refusal(shown);
  const job = { loop: loop.id, action: "apply", run };
  const host = loop.remote ? "the agent" : "this computer";
  const [opener, panel] = confirmed(
    ".primary",
    "Apply these gains…",
    job,
    loop.has_pid ? "Write and try the gains" : `Try the gains from ${host}`,
    () => go("apply", { loop: loop.id }),
  );
  const [gains, figures] = shown.tables.map(titledTable);
  const decision = h(
    "section.card",
    h("p", shown.answers["Better and worse"]),
    warnings(shown.warnings),
    h("div.row", opener, choose),
  );
  return h("div.halves", h("div.stack", gains, figures), h("div.stack", decision, panel));
}

/** The newest run, if it has left gains that nobody has tried. */
async function waitingProposal(loop) {
  const [newest] = (await call("history", { loop: loop.id })).runs ?? [];
  return newest?.status === "proposed" ? newest.run : null;
}

export function applyPage(route, first) {
  const [inTheWay, before, trend, more] = [
    obstacles("apply"),
    h("div.stack"),
    liveTrend({ isJob: true, height: 400 }),
    h("div.stack"),
  ];
  const next = ({ status, run }) => {
    const [opener, panel] = rollingBack(first);
    const details = run && h("a.button", { href: link("history", { loop: first.id, run }) }, "See the run");
    fill(more);
    return [h("div.row", ["applied", "needs_attention"].includes(status) && opener, details), panel];
  };
  // A broker may have dropped the live samples, but the stored run has them all.
  const storedTrial = ({ trial }) => first.remote && trial && h("section.card", still(trial));
  const onRead = (run) => fill(more, run.tables.slice(0, 1).map(titledTable), storedTrial(run));
  const column = jobColumn(next, onRead);
  const during = h("div.split", h("div.stack", trend, more), column);
  let [isReviewed, watched] = [false, null];
  return {
    element: h("div.stack", heading(first, "Apply"), inTheWay, before, during),
    update(loop) {
      const { job } = loop;
      const isOurs = job && pageOfJob(job) === "apply";
      if (isOurs && job.running) watched = job.number;
      const showsJob = Boolean(isOurs && (!route.run || job.number === watched));
      [before.hidden, during.hidden, more.hidden] = [showsJob, !showsJob, Boolean(job?.running)];
      inTheWay.update(loop);
      if (showsJob) {
        trend.show(loop, liveOf(job), job.running && !loop.is_unheard);
        column.update(loop);
      } else if (!isReviewed) {
        isReviewed = true;
        Promise.resolve(route.run ?? waitingProposal(loop)).then(async (run) =>
          fill(before, await review(loop, run)),
        );
      }
    },
  };
}
