// Draws the 48 hours as three lanes on one time axis: price, battery and the chance of leaving.
// A house with a solar surplus gets a fourth, on top.

import { show, svg } from "./dom.js";
import { QUARTER_S, distance, level, local, range } from "./format.js";

const LEFT = 34;
const HEIGHT = 270;
const PRICE = { top: 22, bottom: 104 };
const BATTERY = { top: 132, bottom: 200 };
const LEAVING = { top: 226, bottom: 250 };
const SURPLUS = { top: -46, bottom: -6 };
const SURPLUS_HEIGHT = 68;
const LEAST_LEAVING_PEAK = 0.02; // so that a small, flat chance is not scaled up to a peak
const NOTE_WIDTH = 96;
const JOURNEY_NOTE_WIDTH = 48;

// Returns what is needed to put a cursor on it.
export function drawChart(parent, chart, reserveSoc, currency) {
  const width = parent.clientWidth;
  const x = scale(chart.start, chart.end, LEFT, width);
  const title = (lane, text) => svg("text", { class: "lane", x: LEFT, y: lane.top - 9 }, text);
  const sunny = chart.surplus.length > 0;
  const [above, top] = sunny ? [SURPLUS_HEIGHT, SURPLUS.top] : [0, PRICE.top];
  const picture = svg(
    "svg",
    { viewBox: `0 ${-above} ${width} ${HEIGHT + above}`, height: HEIGHT + above, "aria-hidden": true },
    timeAxis(chart, x, width, top),
    sunny && [surplusLane(chart, x, width), title(SURPLUS, "Expected solar surplus, kW")],
    bands(chart, x),
    priceLane(chart, x, width),
    batteryLane(chart, x, width, reserveSoc),
    leavingLane(chart, x, width),
    journeys(chart, x, width),
    title(PRICE, `Price, ${currency}/kWh`),
    title(BATTERY, `Battery, % (full is ${range(100)})`),
    title(LEAVING, "Chance of leaving"),
    svg("line", { class: "cursor", y1: top, y2: LEAVING.bottom, visibility: "hidden" }),
  );
  show(parent, picture);
  return { x, timeAt: scale(LEFT, width, chart.start, chart.end) };
}

function scale(from, to, low, high) {
  return (value) => Math.round((low + ((value - from) / (to - from)) * (high - low)) * 100) / 100;
}

function timeAxis({ start, end }, x, width, top) {
  const every = width > 520 ? 3 : 6;
  const marks = [];
  // By quarter hours, as some zones are not a whole hour off UTC.
  for (let time = Math.ceil(start / QUARTER_S) * QUARTER_S; time < end; time += QUARTER_S) {
    const { weekday, hour, minute } = local(time);
    if (minute !== "00" || hour % every) continue;
    const midnight = hour === "00";
    const place = { class: midnight ? "day" : "hour", x: x(time), y: HEIGHT - 4 };
    marks.push(svg("text", place, midnight ? weekday : hour));
    if (midnight) {
      marks.push(svg("line", { class: "grid", x1: x(time), x2: x(time), y1: top, y2: LEAVING.bottom }));
    }
  }
  return marks;
}

function surplusLane({ surplus, runs }, x, width) {
  const peak = Math.ceil(Math.max(...surplus.map((quarter) => quarter.sunny_kw)));
  const y = scale(0, peak, SURPLUS.bottom, SURPLUS.top);
  const outline = (quarters, key) => steps(quarters, x, (quarter) => y(quarter[key]));
  return [
    [0, peak].map((tick) => gridLine(y(tick), `${tick}`, width)),
    ["sunny_kw", "kw"].map((key) => area("sun", outline(surplus, key), y(0))),
    runs.filter((run) => run.kwh > 0).map((run) => area(run.kind, outline(within(surplus, run), "kw"), y(0))),
  ];
}

function bands({ runs, holds }, x) {
  const box = (name, { start, end }, top, bottom) =>
    svg("rect", { class: name, x: x(start), width: Math.max(x(end) - x(start), 1), y: top, height: bottom - top });
  const band = (name, span) => [PRICE, BATTERY].map(({ top, bottom }) => box(`${name} band`, span, top, bottom));
  return [
    holds.map((hold) => [band(hold.kind, hold), box(hold.kind, hold, PRICE.top - 3, PRICE.top)]),
    runs.map((run) => [band(run.kind, run), box(run.kind, run, PRICE.bottom, PRICE.bottom + 3)]),
  ];
}

function priceLane({ prices, runs }, x, width) {
  const ticks = priceTicks(prices.map((slot) => slot.per_kwh));
  const y = scale(ticks[0], ticks.at(-1), PRICE.bottom, PRICE.top);
  const outline = (slots) => steps(slots, x, (slot) => y(slot.per_kwh));
  const stretch = (slots) => {
    const kind = slots[0].estimated ? " estimated" : "";
    return [area(`price${kind}`, outline(slots), y(0)), line(`price-line${kind}`, outline(slots))];
  };
  return [
    ticks.map((tick) => gridLine(y(tick), `${tick}`, width)),
    stretches(prices).map(stretch),
    // Solar charging does not pay this price.
    runs.map((run) => run.kind !== "surplus" && area(run.kind, outline(within(prices, run)), y(0))),
  ];
}

// Round tick values that span zero and every price.
function priceTicks(prices) {
  const [low, high] = [Math.min(0, ...prices), Math.max(0, ...prices)];
  const rough = (high - low || 1) / 3;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough);
  const first = Math.floor(low / step);
  const length = Math.max(Math.ceil(high / step) - first, 1) + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(3)));
}

// Groups consecutive slots by whether they are published or estimated.
function stretches(prices) {
  const groups = [];
  for (const slot of prices) {
    if (groups.at(-1)?.[0].estimated === slot.estimated) groups.at(-1).push(slot);
    else groups.push([slot]);
  }
  return groups;
}

function within(slots, { start, end }) {
  return slots
    .filter((slot) => slot.end > start && slot.start < end)
    .map((slot) => ({ ...slot, start: Math.max(slot.start, start), end: Math.min(slot.end, end) }));
}

function batteryLane({ soc, deadlines, departure }, x, width, reserveSoc) {
  const y = scale(0, 100, BATTERY.bottom, BATTERY.top);
  const points = soc.map(([time, value]) => [x(time), y(value)]);
  const marks = deadlines.length ? deadlines : [departure].filter(Boolean);
  const dot = (mark) => svg("circle", { class: "mark", cx: x(mark.time), cy: y(mark.soc), r: 4.5 });
  const note = (mark) => ({ x: x(mark.time), y: y(mark.soc) + (mark.soc > 50 ? 15 : -7), text: level(mark.soc) });
  return [
    [0, 50, 100].map((tick) => gridLine(y(tick), `${tick}`, width)),
    svg("line", { class: "reserve", x1: LEFT, x2: width, y1: y(reserveSoc), y2: y(reserveSoc) }),
    area("soc", points, y(0)),
    line("soc-line", points),
    marks.map(dot),
    notes("note", marks.map(note), NOTE_WIDTH, width),
  ];
}

function journeys({ deadlines }, x, width) {
  const marks = deadlines.filter((mark) => mark.journey_km);
  const note = (mark) => ({ x: x(mark.time), y: LEAVING.top + 9, text: distance(mark.journey_km) });
  return [
    marks.map(({ time }) => svg("line", { class: "journey", x1: x(time), x2: x(time), y1: LEAVING.top - 2, y2: LEAVING.bottom })),
    notes("note journey-note", marks.map(note), JOURNEY_NOTE_WIDTH, width),
  ];
}

// Labels from left to right, without those that would overlap the one before.
function notes(name, wanted, noteWidth, width) {
  let free = -Infinity;
  return wanted.map(({ x, y, text }) => {
    const flipped = x > width - noteWidth;
    const left = flipped ? x - noteWidth : x;
    if (left < free) return null;
    free = left + noteWidth;
    return svg("text", { class: name, x, y, ...(flipped ? { dx: -5, "text-anchor": "end" } : { dx: 5 }) }, text);
  });
}

function leavingLane({ leaving }, x, width) {
  const peak = Math.max(LEAST_LEAVING_PEAK, ...leaving.map((quarter) => quarter.chance));
  const y = scale(0, peak, LEAVING.bottom, LEAVING.top);
  return [gridLine(y(0), "", width), area("leaving", steps(leaving, x, (quarter) => y(quarter.chance)), y(0))];
}

function gridLine(y, label, width) {
  return [
    svg("line", { class: "grid", x1: LEFT, x2: width, y1: y, y2: y }),
    svg("text", { class: "tick", x: LEFT - 6, y: y + 4 }, label),
  ];
}

const steps = (slots, x, y) => slots.flatMap((slot) => [[x(slot.start), y(slot)], [x(slot.end), y(slot)]]);
const line = (name, points) => svg("polyline", { class: name, points: points.join(" ") });

function area(name, points, base) {
  if (!points.length) return null;
  return svg("polygon", { class: name, points: [[points[0][0], base], ...points, [points.at(-1)[0], base]].join(" ") });
}
