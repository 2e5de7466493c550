// Picks the run whose plant the gains are chosen on.

import { call, measuredRuns } from "../api.js";
import { chooser } from "../chooser.js";
import { fill, h, notice, refusal, select } from "../dom.js";
import { heading, obstacles } from "../job.js";
import { go, link } from "../route.js";
import { commandWords, moment } from "../words.js";

export function choosePage(route, loop) {
  if (route.file)
    return {
      element: h("div.stack", h("h1", "Choose: from a trend file"), chooser({ file: route.file }, null)),
    };
  const [title, body, inTheWay] = [heading(loop, "Choose"), h("div"), obstacles("choose")];
  if (route.run) fill(body, chooser({ loop: loop.id, run: route.run }, loop));
  call("history", { loop: loop.id }).then((history) => {
    const runs = history.status === "ok" ? measuredRuns(history) : [];
    const run = route.run ?? runs[0]?.run;
    const choices = runs.map((each) => [each.run, `${commandWords(each.command)} of ${moment(each.time)}`]);
    const onchange = (event) => go("choose", { loop: loop.id, run: event.target.value });
    if (runs.some((each) => each.run === run))
      title.append(h("label.end", "Plant from the ", select(choices, run, { onchange })));
    if (route.run) return;
    const none = notice(
      "",
      "This loop has no model yet. ",
      h("a", { href: link("test", { loop: loop.id }) }, "Test it"),
      ", or ",
      h("a", { href: link("file", { loop: loop.id }) }, "start from a trend file"),
      ".",
    );
    fill(
      body,
      run ? chooser({ loop: loop.id, run }, loop) : history.status === "ok" ? none : refusal(history),
    );
  });
  return { element: h("div.stack", title, inTheWay, body), update: inTheWay.update };
}
