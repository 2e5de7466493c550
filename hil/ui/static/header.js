// The steps, and Stop. It stays in view on every page, and nothing is ever laid over it.

import { redrawAll } from "./chart.js";
import { button, fill, h, notice, refusal, region } from "./dom.js";
import { state, stop } from "./feed.js";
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
  document.documentElement.dataset.theme =
    localStorage.getItem("theme") ?? (darkSystem.matches ? "dark" : "light");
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
  if (isConnected)
    return isClosing && notice("poor", "The workbench is stopping, and is restoring its loops.");
  if (isClosing) return notice("", "The workbench has stopped.");
  return notice(
    "bad",
    "No contact with the workbench. This page is out of date, and Stop may not get through. ",
    "If the workbench still runs, so does its job. If it was killed, check the loop, and start it again.",
  );
}

export function header(element) {
  const [nav, lost, failure] = [region("nav", steps), region("div", contact), h("div")];
  const [stops, idle] = [h("div.stops"), h("button.stop", { disabled: true }, "■ Stop")];
  const phase = h("a");
  const buttons = new Map(); // by job. Each stays as it is while others come and go, and so keeps the focus

  function stopper({ id, name, job }) {
    // A plain button: every click on Stop is sent, however soon it follows another.
    const onclick = async () => {
      fill(failure, notice("", `Sending Stop to ${name}…`));
      const answer = await stop(id, job.number);
      fill(failure, answer.status !== "ok" && buttons.has(job.number) && refusal(answer));
    };
    return h("button.stop", { onclick, "aria-label": `Stop ${name}` });
  }

  const theme = button(".quiet", "◐", switchTheme, { "aria-label": "Light or dark", title: "Light or dark" });
  fill(element, h("div.bar", h("span.brand", "hil"), nav, theme, fill(stops, phase, idle)), lost, failure);
  darkSystem.addEventListener("change", showTheme);
  showTheme();

  return (page, loop) => {
    const busy = (state.overview?.loops ?? []).filter(({ job }) => job?.running && job.action !== "recover");
    nav.show(page, loop);
    lost.show(state.isConnected || !state.overview, state.overview?.closing);
    for (const [number, each] of buttons) {
      if (!busy.some(({ job }) => job.number === number) && buttons.delete(number)) each.remove();
    }
    for (const each of busy) {
      const { name, job } = each;
      if (!buttons.has(job.number)) {
        buttons.set(job.number, stopper(each));
        phase.after(buttons.get(job.number));
      }
      const words = `${job.stopping ? "Stopping" : "■ Stop"}${busy.length > 1 ? ` ${name}` : ""}`;
      if (buttons.get(job.number).textContent !== words) fill(buttons.get(job.number), words);
    }
    if (busy.every(({ job }) => job.stopping)) fill(failure);
    [idle.hidden, phase.hidden] = [busy.length > 0, busy.length !== 1];
    if (busy.length === 1) {
      const [{ id, name, job }] = busy;
      const words = `${name}: ${job.condition ? "waiting for you" : job.phase}`;
      if (phase.textContent !== words) fill(phase, words);
      phase.href = link(pageOfJob(job), { loop: id });
    }
  };
}
