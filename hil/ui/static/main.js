// Shows the page that the address names, and tells it whenever the server has news.

import { fill, h, notice } from "./dom.js";
import { connect, follow, loopOf, state } from "./feed.js";
import { header } from "./header.js";
import { applyPage } from "./pages/apply.js";
import { choosePage } from "./pages/choose.js";
import { connectPage } from "./pages/connect.js";
import { filePage } from "./pages/file.js";
import { historyPage } from "./pages/history.js";
import { loopsPage } from "./pages/loops.js";
import { newLoopPage } from "./pages/new-loop.js";
import { testPage } from "./pages/test.js";
import { here, link } from "./route.js";

// A page is made from the address's keys. It gives its `element`, and may have `update(loop)` and `watch(loop)`.
const PAGES = new Map(
  Object.entries({
    loops: loopsPage,
    connect: connectPage,
    test: testPage,
    choose: choosePage,
    apply: applyPage,
    history: historyPage,
    file: filePage,
  }),
);
const main = document.querySelector("main");
const showHeader = header(document.querySelector("header"));
let [page, address, isDue] = [null, null, false];

function made(route, loop) {
  const needsLoop = !["loops", "file", "connect"].includes(route.page) && !route.file;
  if (!loop && (needsLoop || (route.loop && route.page === "connect"))) {
    return {
      element: notice("", "There is no such loop here. ", h("a", { href: link("loops") }, "Pick one.")),
      isMissing: true,
    };
  }
  return route.page === "connect" && !loop
    ? newLoopPage()
    : (PAGES.get(route.page) ?? loopsPage)(route, loop);
}

function update() {
  isDue = false;
  const route = here();
  const loop = loopOf(route.loop);
  showHeader(route.page, loop?.id);
  if (!state.overview) return;
  document.body.classList.toggle("lost", !state.isConnected);
  if (!page || address !== location.hash || (page.isMissing && loop)) {
    [page, address] = [made(route, loop), location.hash];
    fill(main, page.element);
    document.title = [loop?.name, route.page, "hil"].filter(Boolean).join(" · ");
  }
  if (loop || route.page === "loops" || route.page === "file") page.update?.(loop);
  follow(loop?.id ?? null, Boolean(loop && !document.hidden && page.watch?.(loop)));
}

function updateSoon() {
  if (!isDue) setTimeout(update);
  isDue = true;
}

addEventListener("hashchange", (event) => {
  if (!event.newURL) page = null; // `go` has asked for the same page afresh
  update();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
for (const event of ["visibilitychange", "click", "change"]) document.addEventListener(event, updateSoon);
// A file that misses its place must not take the tab away from Stop.
for (const event of ["dragover", "drop"]) addEventListener(event, (drop) => drop.preventDefault());
connect(updateSoon);
update();
