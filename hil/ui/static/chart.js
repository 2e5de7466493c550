// Draws a chart that is given as plain data: panels, one above the other, of lines and areas.

import { fill, h, region } from "./dom.js";

const DASHES = { dashed: "6px,3px", dotted: "2px,3px" };
const GAP = 0.06; // between panels, of the height
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false };
const PADDING = 0.06; // of a range
let loading;

/** It is large, so Stop and the first words do not wait for it. */
function library() {
  loading ??= new Promise((onload) =>
    document.head.append(h("script", { src: "/static/plotly.js", onload })),
  );
  return loading;
}

/** The library reads some markup in its texts. */
function asText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function axisName(letter, place) {
  return place ? `${letter}${place + 1}` : letter;
}

function traceOf(mark, place, colours) {
  const color = colours[mark.role];
  const common = { x: mark.x, y: mark.y, yaxis: axisName("y", place), hoverinfo: "skip" };
  if (mark.look === "area")
    return {
      ...common,
      mode: "lines",
      fill: "toself",
      fillcolor: `${color}30`,
      line: { color: `${color}90`, width: 0.7 },
    };
  if (mark.look === "cross")
    return { ...common, mode: "markers", marker: { symbol: "x-thin", size: 9, line: { color, width: 2 } } };
  const line = { color, width: mark.width ?? 1.3, dash: DASHES[mark.look] ?? "solid" };
  return { ...common, mode: "lines", line, hoverinfo: "x+y" };
}

function layoutOf(chart, view, colours) {
  const axis = (title) => ({
    title: { text: asText(title), standoff: 6 },
    gridcolor: colours.grid,
    linecolor: colours.line,
    zeroline: false,
    fixedrange: true,
    hoverformat: ".5~g",
    exponentformat: "none",
  });
  const [lowest, total] = [
    chart.panels.length - 1,
    chart.panels.reduce((sum, panel) => sum + panel.height, 0),
  ];
  const layout = {
    width: view.width,
    height: view.height,
    margin: { l: 58, r: 10, t: 6, b: 38 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colours.muted, size: 11, family: "system-ui, sans-serif" },
    showlegend: false,
    dragmode: view.zooms ? "zoom" : false,
    xaxis: { ...axis(chart.label), anchor: axisName("y", lowest), range: view.x, fixedrange: !view.zooms },
    shapes: [],
    annotations: [],
  };
  let top = 1;
  chart.panels.forEach((panel, place) => {
    const bottom = Math.max(top - ((1 - GAP * lowest) * panel.height) / total, 0);
    layout[axisName("yaxis", place)] = {
      ...axis(panel.label),
      domain: [bottom, top],
      range: view.y?.[place],
    };
    top = bottom - GAP;
  });
  if (chart.square) {
    const { x, y, half } = chart.square;
    const { l, r, t, b } = layout.margin;
    const aspect = (view.width - l - r) / (view.height - t - b);
    const [across, up] = [half * Math.max(aspect, 1), half / Math.min(aspect, 1)];
    [layout.xaxis.range, layout.yaxis.range] = [
      [x - across, x + across],
      [y - up, y + up],
    ];
  }
  for (const [x, text] of view.events ?? []) {
    const place = { x, y: 1, yref: "paper", xanchor: "left", yanchor: "top" };
    layout.shapes.push({
      type: "line",
      x0: x,
      x1: x,
      y0: 0,
      y1: 1,
      yref: "paper",
      layer: "below",
      line: { color: colours.line, width: 1 },
    });
    layout.annotations.push({ ...place, text: asText(text), textangle: -90, showarrow: false, borderpad: 0 });
  }
  return layout;
}

/** A range that holds all these lists of values, with a little room. */
export function rangeOf(lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of lists) {
    for (const value of values) {
      if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  const room = PADDING * (high - low || Math.abs(high) || 1);
  return low <= high ? [low - room, high + room] : [0, 1];
}

/**
 * Gives a figure with `draw(chart, view)`. A view may fix `x` and each panel's `y`, and mark `events`.
 * With `onZoom`, the user may drag over a stretch of time.
 */
export function figure(height, onZoom) {
  const [title, plot, caption] = [h("figcaption"), h("div.plot", { role: "img" }), h("p.note")];
  const legend = region("div.legend", (marks) =>
    marks.map(([name, look, role]) => h("span", h(`i.${look}.${role}`), name)),
  );
  const element = h("figure", title, legend, plot, caption);
  plot.style.height = `${height}px`;
  let wanted, frame, painting;
  let isStale = false;

  async function paint() {
    await library();
    while (isStale && plot.isConnected && plot.clientWidth) {
      isStale = false;
      const style = getComputedStyle(plot);
      const roles = ["ink", "muted", "main", "band", "grid", "line"];
      const colours = Object.fromEntries(roles.map((role) => [role, style.getPropertyValue(`--${role}`)]));
      const [chart, view] = wanted;
      const layout = layoutOf(
        chart,
        { ...view, width: plot.clientWidth, height, zooms: Boolean(onZoom) },
        colours,
      );
      const data = chart.panels.flatMap((panel, place) =>
        panel.marks.map((mark) => traceOf(mark, place, colours)),
      );
      const [isFirst, before] = [!frame, frame];
      frame = JSON.stringify([layout, data.map(({ x, y, ...look }) => [look, x.length > 0])]);
      if (frame === before && (view.y || chart.square) && !onZoom) {
        // Only the curves have moved, which is much quicker to draw.
        const now = { transition: { duration: 0 }, frame: { duration: 0, redraw: false }, mode: "immediate" };
        await Plotly.animate(plot, { data: data.map(({ x, y }) => ({ x, y })) }, now);
      } else {
        await Plotly.react(plot, data, layout, CONFIG);
      }
      if (isFirst && onZoom) {
        plot.on("plotly_relayout", (change) => {
          const [start, end] = [0, 1].map((side) => change[`xaxis.range[${side}]`]);
          if (start !== undefined || end !== undefined) onZoom(...plot.layout.xaxis.range);
        });
      }
    }
  }

  function redraw() {
    isStale = Boolean(wanted);
    painting ??= isStale ? paint().finally(() => (painting = null)) : null;
    return painting;
  }

  element.draw = (chart, view = {}) => {
    wanted = [chart, view];
    if (title.textContent !== chart.title) fill(title, chart.title);
    if (caption.textContent !== (chart.caption ?? "")) fill(caption, chart.caption);
    caption.hidden = !chart.caption;
    plot.ariaLabel = `${chart.title || "Trend"}: ${chart.panels.map((panel) => panel.label).join(" and ")}, over ${chart.label}`;
    const named = chart.panels.flatMap((panel) => panel.marks).filter((mark) => mark.name);
    legend.show(named.map(({ name, look, role }) => [name, look, role]));
    return redraw();
  };
  plot.redraw = redraw;
  new ResizeObserver(() => {
    if (plot.isConnected) return void requestAnimationFrame(redraw);
    if (frame && !painting) Plotly.purge(plot); // or the library would hold on to it
    frame = null;
  }).observe(plot);
  return element;
}

export function still(chart, height = 280) {
  const element = figure(height);
  element.draw(chart);
  return element;
}

export function redrawAll() {
  for (const plot of document.querySelectorAll(".plot")) plot.redraw();
}
