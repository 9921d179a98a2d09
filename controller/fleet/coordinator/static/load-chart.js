// The metered load of the last 12 hours, and what is booked and allowed in the next 24.

import { svg } from "./js/dom.js";

const HEIGHT = 260;
const [LEFT, TOP, BOTTOM] = [66, 10, 24];
const [MINUTE, QUARTER, HOUR] = [60, 900, 3600];

export function loadChart({ time, past, forecast }, width, clock) {
  const ahead = (name) => (forecast?.[name] ?? []).map((kw, n) => [forecast.start + n * QUARTER, QUARTER, kw]);
  const before = (column) => past.map((row) => [row[0], MINUTE, row[column]]);
  const series = {
    allowed: ahead("allowed_kw"),
    booked: ahead("booked_kw"),
    load: before(1),
    wanted: ahead("wanted_kw"),
    cap: [...before(2).filter(([start]) => start < (forecast?.start ?? Infinity)), ...ahead("cap_kw")],
  };
  const [from, until] = [time - 12 * HOUR, time + 24 * HOUR];
  const highest = Math.max(1, ...Object.values(series).flatMap((steps) => steps.map((step) => step[2])));
  const gap = roundUp(highest / 4);
  const lines = Math.ceil(highest / gap);
  const x = (instant) => LEFT + ((width - LEFT) * Math.max(instant - from, 0)) / (until - from);
  const y = (kw) => HEIGHT - BOTTOM - ((HEIGHT - BOTTOM - TOP) * kw) / (lines * gap);

  const grid = Array.from({ length: lines + 1 }, (_, n) => [
    svg("line", { x1: LEFT, x2: width, y1: y(n * gap), y2: y(n * gap) }),
    svg("text", { x: LEFT - 6, y: y(n * gap) + 4, "text-anchor": "end" }, gap < 500 ? `${+(n * gap).toFixed(2)} kW` : `${(n * gap) / 1000} MW`),
  ]);
  const every = (width < 600 ? 8 : 3) * HOUR;
  const hours = [];
  for (let hour = Math.ceil(from / HOUR) * HOUR; hour < until - HOUR; hour += every) {
    hours.push(svg("text", { x: x(hour), y: HEIGHT - 6, "text-anchor": "middle" }, clock(hour)));
  }
  const paths = Object.entries(series)
    .filter(([, steps]) => steps.length)
    .map(([name, steps]) => {
      const isArea = name !== "cap" && name !== "wanted";
      const outline = steps.flatMap(([start, length, kw]) => {
        const top = [[start, kw], [start + length, kw]];
        return isArea ? [[start, 0], ...top, [start + length, 0]] : top; // so that a gap shows
      });
      return svg("path", { class: name, d: `M${outline.map(([t, kw]) => `${x(t)},${y(kw)}`).join("L")}` });
    });
  const now = svg("line", { class: "now", x1: x(time), x2: x(time), y1: TOP, y2: HEIGHT - BOTTOM });
  const label = "The fleet's load against its cap";
  return svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": label }, grid, hours, paths, now);
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 5, 10].find((factor) => factor * power >= value) * power;
}
