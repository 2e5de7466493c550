// The questions of `hil init`. The server decides which comes next, and judges each answer.

import { call, latest } from "../api.js";
import { button, field, fill, h, refusal, select, table, warnings } from "../dom.js";
import { go } from "../route.js";
import { number } from "../words.js";

const TYPING_PAUSE = 700; // ms
const DEVICE_QUESTION = "--url"; // half an address may be another device's, so it is not sent while it is typed
let lists = 0;

/** `note` takes each change at once, and `refresh` has it judged. */
function control({ flag, choices, suggestions, default: usual }, note, refresh) {
  let timer;
  const send = (event) => {
    const isTyping = event.type === "input";
    note(event.target.value);
    clearTimeout(timer);
    if (!(isTyping && flag.startsWith(DEVICE_QUESTION)))
      timer = setTimeout(refresh, isTyping ? TYPING_PAUSE : 0);
  };
  if (Object.keys(choices).length) {
    const options = Object.entries(choices).map(([name, meaning]) => [name, `${name}: ${meaning}`]);
    return [select([...(usual ? [] : [["", "Choose…"]]), ...options], usual, { name: flag, onchange: send })];
  }
  const list = h(
    "datalist",
    { id: `list-${++lists}` },
    suggestions.map((each) => h("option", { value: each })),
  );
  const properties = {
    name: flag,
    placeholder: usual,
    maxlength: 1000,
    autocomplete: "off",
    spellcheck: "false",
  };
  return [
    h("input", {
      ...properties,
      list: flag.startsWith("--tag") ? "tags" : list.id,
      oninput: send,
      onchange: send,
    }),
    list,
  ];
}

function browser(request, tagList) {
  const [containing, trust, found] = [h("input"), h("input"), h("div")];
  const browse = async () => {
    fill(found, h("p.muted", "Browsing…"));
    const answer = await call("browse", {
      ...request(),
      containing: containing.value,
      trust: trust.value.trim() || null,
    });
    if (answer.status !== "ok") return fill(found, refusal(answer));
    const access = (writable) => (writable == null ? "" : writable ? "read, write" : "read");
    fill(
      tagList,
      answer.tags.map(({ tag }) => h("option", { value: tag })),
    );
    return fill(
      found,
      warnings(answer.warnings),
      answer.blocks.length > 0 &&
        table(
          ["PID block", "Kind"],
          answer.blocks.map(({ block, title }) => [block, title]),
        ),
      h(
        "p.note",
        `${answer.tags.length} of ${answer.count} tags. The form's fields for tags now suggest them.`,
      ),
      table(
        ["Tag", "Type", "Access", "Value"],
        answer.tags.map((each) => [each.tag, each.type, access(each.writable), number(each.value, 7)]),
      ),
    );
  };
  const fields = h(
    "div.fields",
    field("Only names that contain", containing),
    field("Trust this thumbprint (--trust)", trust),
  );
  return h(
    "section.card",
    { hidden: true },
    h("h2", "The device's tags"),
    fields,
    button("", "Browse", browse),
    found,
  );
}

export function newLoopPage() {
  const [given, shown, ask] = [{}, new Map(), latest()];
  const name = h("input", { name: "file", value: "loop.toml", maxlength: 69, onchange: () => refresh() });
  const request = () => ({ name: name.value.trim(), given });
  const [questions, remarks, text, tagList] = [
    h("div"),
    h("div"),
    h("pre", { tabindex: 0 }),
    h("datalist", { id: "tags" }),
  ];
  const tags = browser(request, tagList);
  const write = button(".primary", "Write the loop file", async () => {
    const answer = await call("write", request());
    return answer.status === "ok" ? go("connect", { loop: answer.loop }) : fill(remarks, refusal(answer));
  });

  function row(asked) {
    const key = JSON.stringify([asked.flag, asked.question, asked.choices, asked.default, asked.suggestions]);
    if (!shown.has(key)) {
      const [input, list] = control(asked, (value) => (given[asked.flag] = value), refresh);
      const complaint = h("span.complaint", { role: "status" });
      shown.set(key, { input, complaint, element: field(asked.question, input, list, complaint) });
    }
    const { input, complaint, element } = shown.get(key);
    // A row may come back after its question was answered in another, and must show what would be written.
    const value = given[asked.flag] || (input.localName === "select" ? asked.default : "");
    if (input.value !== value) input.value = value;
    input.ariaInvalid = String(Boolean(asked.complaint));
    fill(complaint, asked.complaint && `✖ ${asked.complaint}`);
    return element;
  }

  async function refresh() {
    write.disabled = true;
    const form = await ask("form", request());
    if (!form) return;
    if (form.fields) {
      // Rows that stay are not moved, since that would take the focus from whoever is typing.
      const rows = form.fields.map(row);
      for (const old of [...questions.children]) if (!rows.includes(old)) old.remove();
      rows.forEach(
        (each, place) =>
          questions.children[place] !== each &&
          questions.insertBefore(each, questions.children[place] ?? null),
      );
    }
    [write.disabled, tags.hidden] = [!form.text, !form.can_browse];
    fill(text, form.text ?? "It appears here once every question has an answer.");
    fill(remarks, form.status !== "ok" && refusal(form), warnings(form.warnings));
  }

  refresh();
  const hint = h(
    "p.note",
    "Each answer brings the next question. A grey answer is the default, and stands unless you type another.",
  );
  const form = h(
    "section.card",
    field(
      "What should the loop file be called? It goes into the folder where the workbench was started.",
      name,
    ),
    hint,
    questions,
    tagList,
    remarks,
    write,
  );
  const side = h("div.stack", tags, h("section.card", h("h2", "The loop file"), text));
  return { element: h("div.stack", h("h1", "Connect a new loop"), h("div.halves", form, side)) };
}
