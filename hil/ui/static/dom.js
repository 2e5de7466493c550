// Builds pages. Every string becomes a text node, so no name or note can ever become markup.

export function h(kind, ...parts) {
  const [name, ...classes] = kind.split(".");
  const element = document.createElement(name);
  if (classes.length) element.className = classes.join(" ");
  const properties = parts[0]?.constructor === Object ? parts.shift() : {};
  for (const [key, value] of Object.entries(properties)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value === true) element.setAttribute(key, "");
    else if (value !== false && value != null) element.setAttribute(key, value);
  }
  return fill(element, parts);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Is drawn again only when what it shows has changed, so that it keeps the focus and a click in progress. */
export function region(kind, render) {
  const element = h(kind);
  let shown;
  element.show = (...values) => {
    const key = JSON.stringify(values);
    if (key !== shown) fill(element, render(...values));
    shown = key;
  };
  return element;
}

/** It is deaf while its work goes on, and to the second half of a double click. */
export function button(kind, label, work, properties = {}) {
  const element = h(`button${kind}`, { type: "button", ...properties }, label);
  element.addEventListener("click", async (event) => {
    if (event.detail > 1 || element.ariaDisabled) return;
    element.ariaDisabled = "true";
    try {
      await work();
    } finally {
      element.ariaDisabled = null;
    }
  });
  return element;
}

export const SIGNS = { good: "✓", poor: "▲", bad: "✖" };

export function notice(tone, ...words) {
  const role = tone === "bad" ? "alert" : "status";
  return h(`div.notice.${tone || "plain"}`, { role }, SIGNS[tone] && h("b", `${SIGNS[tone]} `), words);
}

export function sentence(text) {
  const [first] = text.split(" ");
  const begun = /[._\d-]/.test(first) || first === "hil" ? text : text[0].toUpperCase() + text.slice(1);
  return /[.?!]$/.test(text) ? begun : `${begun}.`;
}

export function refusal(answer) {
  return notice(
    answer.status === "needs_attention" ? "bad" : "poor",
    sentence(answer.reason || answer.status),
  );
}

export function warnings(lines) {
  return (lines ?? []).map((line) => notice("poor", line));
}

export function table(head, rows, kind = "") {
  const line = ([first, ...rest]) =>
    h(
      "tr",
      h("th", { scope: "row" }, first),
      rest.map((cell) => h("td", cell)),
    );
  const heading = h(
    "thead",
    h(
      "tr",
      head.map((cell) => h("th", { scope: "col" }, cell)),
    ),
  );
  return h("div.scroll", h(`table${kind}`, heading, h("tbody", rows.map(line))));
}

export function titledTable({ title, head, rows, note }) {
  return h("section.card", h("h2", title), table(head, rows), note && h("p.note", note));
}

export function pairs(entries, kind = "") {
  return h(
    `dl${kind}`,
    entries.map(([name, value]) => [h("dt", name), h("dd", value)]),
  );
}

export function field(label, control, ...more) {
  return h("label.field", h("span.question", label), control, more);
}

export function select(choices, chosen, properties = {}) {
  const options = choices.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  return h("select", properties, options);
}
