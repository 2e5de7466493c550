// What a job will do, in the words of the terminal, and the one button that starts it.

import { call } from "./api.js";
import { button, fill, h, refusal } from "./dom.js";

function worded(text) {
  const parts = [];
  for (const line of text.replace(/([a-z])\n(?=[a-z])/g, "$1 ").split("\n")) {
    const kind = line.startsWith("  - ") ? "ul" : line.startsWith("  ") ? "pre" : "p";
    if (kind === "p" || parts.at(-1)?.localName !== kind) parts.push(h(kind));
    parts.at(-1).append(kind === "ul" ? h("li", line.slice(4)) : `${line}\n`);
  }
  return parts;
}

/** Fills `place`. `job` is the loop, the action and perhaps a run. */
export async function askConsent(place, job, label, { onStart, onCancel, cause }) {
  const offer = await call("consent", job);
  const cancel = onCancel && button("", offer.status === "ok" ? "Cancel" : "Close", onCancel);
  const askAgain = (failure) => askConsent(place, job, label, { onStart, onCancel, cause: failure });
  if (offer.status !== "ok") return fill(place, refusal(offer), cancel ?? button("", "Look again", askAgain));
  const start = async () => {
    const answer = await call("start", { ...job, ticket: offer.ticket });
    if (answer.status !== "ok") return askAgain(answer);
    document.querySelector("main").focus({ preventScroll: true }); // from where Shift+Tab leads to Stop
    return onStart?.();
  };
  return fill(
    place,
    cause && refusal(cause),
    worded(offer.consent),
    h("div.row", button(".primary", label, start), cancel),
  );
}

/** A button, and the panel in which it asks. It is no dialog, since that would put Stop out of reach. */
export function confirmed(kind, label, job, confirmation, onStart) {
  const words = h("div");
  const panel = h(
    "section.card.confirm",
    { hidden: true, tabindex: -1, "aria-label": "Confirmation" },
    h("h2", "Go ahead?"),
    words,
  );
  const onCancel = () => {
    panel.hidden = true;
    opener.focus();
  };
  const opener = button(kind, label, async () => {
    await askConsent(words, job, confirmation, { onStart, onCancel });
    panel.hidden = false;
    panel.focus({ preventScroll: true });
    panel.scrollIntoView({ block: "nearest" });
  });
  panel.addEventListener("keydown", (event) => event.key === "Escape" && onCancel());
  return [opener, panel];
}
