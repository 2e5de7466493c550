// What the server tells this tab. A tab holds no run of its own, so it can always start again from here.

import { call, token } from "./api.js";

const SECOND = 1000; // ms
const [SILENT, DEAD] = [4, 15]; // seconds without a sign of life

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
  send(wish);
}

function send(message) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

/** By both ways, since calls may be queued behind slow ones, and the socket may be dead. */
export function stop(loop, job) {
  send({ stop: loop, job, token: token() });
  return call("stop", { loop, job });
}

function takeIn(news) {
  if (news.loop !== wish.loop) return;
  const earlier = state.live[news.kind];
  const views = news.first || earlier?.number !== news.number ? { whole: {}, recent: {} } : earlier.views;
  for (const { view, signal, points, keep, last } of news.lines) {
    const held = views[view][signal] ?? [];
    views[view][signal] =
      view === "whole" ? held.slice(0, keep).concat(points) : held.concat(points).slice(-last);
  }
  state.live[news.kind] = { ...news, views };
}

export function connect(onNews) {
  let silence = 0;

  function open() {
    silence = 0;
    socket = new WebSocket(`${location.protocol.replace("http", "ws")}//${location.host}/socket`);
    socket.onopen = () => send(wish);
    socket.onmessage = (event) => {
      const { overview, live } = JSON.parse(event.data);
      const isNews = overview || live || !state.isConnected;
      [silence, state.isConnected] = [0, true];
      if (overview) state.overview = overview;
      if (live) takeIn(live);
      if (isNews) onNews();
    };
    socket.onclose = () => (silence = DEAD);
  }

  setInterval(() => {
    if (++silence >= SILENT && state.isConnected) {
      state.isConnected = false;
      onNews();
    }
    if (silence >= DEAD && !state.overview?.closing) {
      [socket.onclose, socket.onmessage] = [null, null];
      socket.close();
      open();
    }
  }, SECOND);
  open();
}
