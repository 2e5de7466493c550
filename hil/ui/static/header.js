// The steps, and Stop. It stays in view on every page, and nothing is ever laid over it.

import { call } from "./api.js";
import { redrawAll } from "./chart.js";
import { button, fill, h, notice, refusal, region } from "./dom.js";
import { state } from "./feed.js";
import { link, pageOfJob } from "./route.js";

const STEPS = [
  ["loops", "Loops"],
  ["connect", "Connect"],
  ["test", "Test", true],
  ["choose", "Choose", true],
  ["apply", "Apply", true],
  ["history", "History", true],
  ["file", "From a file"],
];
const darkSystem = matchMedia("(prefers-color-scheme: dark)");

function showTheme() {
  document.documentElement.dataset.theme = localStorage.getItem("theme") ?? (darkSystem.matches ? "dark" : "light");
  redrawAll();
}

function switchTheme() {
  const theme = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  if ((theme === "dark") === darkSystem.matches) localStorage.removeItem("theme");
  else localStorage.setItem("theme", theme);
  showTheme();
}

function steps(page, loop) {
  return STEPS.map(([name, label, needsLoop]) =>
    needsLoop && !loop && name !== page
      ? h("span", { title: "Pick a loop first" }, label)
      : h("a", { href: link(name, { loop }), "aria-current": name === page && "page" }, label),
  );
}

function contact(isConnected, isClosing) {
  if (isConnected) return isClosing && notice("poor", "The workbench is stopping, and is restoring its loops.");
  if (isClosing) return notice("", "The workbench has stopped.");
  return notice("bad", "No contact with the workbench. This page is out of date, and Stop may not get through. A run goes on by itself.");
}

export function header(element) {
  const [nav, lost, failure] = [region("nav", steps), region("div", contact), h("div")];
  const phases = new Map();

  function stopper([id, name, isStopping, page], isAlone) {
    const stop = async () => {
      const answer = await call("stop", { loop: id });
      fill(failure, answer.status !== "ok" && refusal(answer));
    };
    phases.set(id, h("a", { href: link(page, { loop: id }) }));
    // A plain button: every click on Stop is sent, however soon it follows another.
    const words = isStopping ? "Restoring…" : isAlone ? "■ Stop" : `■ Stop ${name}`;
    return h("div.job", phases.get(id), h("button.stop", { onclick: stop, disabled: isStopping, "aria-label": `Stop ${name}` }, words));
  }

  const stops = region("div.stops", (jobs) => {
    phases.clear();
    if (!jobs.length) fill(failure);
    return jobs.length ? jobs.map((job) => stopper(job, jobs.length === 1)) : h("button.stop", { disabled: true }, "■ Stop");
  });
  const theme = button(".quiet", "◐", switchTheme, { "aria-label": "Light or dark", title: "Light or dark" });
  fill(element, h("div.bar", h("span.brand", "hil"), nav, stops, theme), lost, failure);
  darkSystem.addEventListener("change", showTheme);
  showTheme();

  return (page, loop) => {
    const busy = (state.overview?.loops ?? []).filter((each) => each.job?.running);
    const stoppable = busy.filter(({ job }) => job.action !== "recover");
    nav.show(page, loop);
    lost.show(state.isConnected || !state.overview, state.overview?.closing);
    stops.show(stoppable.map(({ id, name, job }) => [id, name, job.stopping, pageOfJob(job)]));
    for (const { id, name, job } of stoppable) {
      phases.get(id).textContent = `${name}: ${job.condition ? "waiting for you" : job.phase}`;
    }
  };
}
