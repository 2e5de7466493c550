// What the server tells this tab. A tab holds no run of its own, so it can always start again from here.

const RETRY = 1000; // ms

export const state = { overview: null, isConnected: false, live: {} };
let socket;
let wish = { loop: null, watch: false };

export function loopOf(id) {
  return state.overview?.loops.find((loop) => loop.id === id);
}

/** With `watch`, the server reads the device between jobs too. */
export function follow(loop, watch) {
  if (loop === wish.loop && watch === wish.watch) return;
  if (loop !== wish.loop) state.live = {};
  wish = { loop, watch };
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(wish));
}

function takeIn(news) {
  if (news.loop !== wish.loop) return;
  const earlier = state.live[news.kind];
  const views = news.first || earlier?.number !== news.number ? { whole: {}, recent: {} } : earlier.views;
  for (const { view, signal, points, keep, last } of news.lines) {
    const held = views[view][signal] ?? [];
    views[view][signal] = view === "whole" ? held.slice(0, keep).concat(points) : held.concat(points).slice(-last);
  }
  state.live[news.kind] = { ...news, views };
}

export function connect(onNews) {
  socket = new WebSocket(`${location.protocol.replace("http", "ws")}//${location.host}/socket`);
  socket.onopen = () => {
    state.isConnected = true;
    socket.send(JSON.stringify(wish));
  };
  socket.onmessage = (event) => {
    const { overview, live } = JSON.parse(event.data);
    if (overview) state.overview = overview;
    if (live) takeIn(live);
    onNews();
  };
  socket.onclose = () => {
    state.isConnected = false;
    onNews();
    if (!state.overview?.closing) setTimeout(connect, RETRY, onNews);
  };
}
