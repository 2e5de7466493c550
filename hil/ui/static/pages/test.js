// The consent to a test, and then the test itself.

import { askConsent } from "../consent.js";
import { button, h } from "../dom.js";
import { state } from "../feed.js";
import { heading, jobColumn, liveOf, obstacles } from "../job.js";
import { liveTrend } from "../live.js";
import { link } from "../route.js";

export function testPage(route, first) {
  const [inTheWay, words] = [obstacles("test"), h("div")];
  const [before, during] = [liveTrend({ showsConsent: true }), liveTrend({ isJob: true })];
  let [current, putAway, askedFor] = [first, null, null];
  const column = jobColumn(({ status, run }) => {
    const hasPlant = ["proposed", "infeasible"].includes(status) && run;
    const choose =
      hasPlant && h("a.button.primary", { href: link("choose", { loop: first.id, run }) }, "Choose gains");
    return h(
      "div.row",
      choose,
      button("", "Test again…", () => (putAway = current.job.number)),
    );
  });
  const consent = h("div.split", before, h("section.card", h("h2", "What the test will do"), words));
  const test = h("div.split", during, column);
  return {
    element: h("div.stack", heading(first, "Test"), inTheWay, consent, test),
    watch: (loop) => loop.reads_by_itself && !consent.hidden,
    update(loop) {
      const { job } = loop;
      current = loop;
      const showsTest = job?.action === "tune" && job.number !== putAway;
      [consent.hidden, test.hidden] = [showsTest, !showsTest];
      inTheWay.update(loop);
      if (showsTest) {
        during.show(loop, liveOf(job), job.running && !loop.is_unheard);
        return column.update(loop);
      }
      before.show(loop, state.live.idle, !loop.trouble && !job?.running);
      const situation = JSON.stringify([
        job?.number,
        job?.running,
        loop.awaits_recovery,
        loop.remote && loop.trouble,
      ]);
      if (situation !== askedFor) askConsent(words, { loop: loop.id, action: "tune" }, "Start the test", {});
      askedFor = situation;
    },
  };
}
