// Shows the chart's values at one time, chosen by touch, mouse or arrow keys.

import { find, html, set, show } from "./dom.js";
import { HOUR_S, QUARTER_S, caps, chance, dayAndClock, distance, level, power, price } from "./format.js";

const KEY_STEPS_S = {
  ArrowLeft: -QUARTER_S,
  ArrowDown: -QUARTER_S,
  ArrowRight: QUARTER_S,
  ArrowUp: QUARTER_S,
  PageDown: -3 * HOUR_S,
  PageUp: 3 * HOUR_S,
  Home: -Infinity,
  End: Infinity,
};

const DOING = { charging: "charging", surplus: "solar charging", discharging: "feeding", supplying: "supplying the house" };

const slider = find("#chart");
let chart, frame;
let chosen = null;

export function followChart(newChart, newFrame) {
  [chart, frame] = [newChart, newFrame];
  choose(chosen);
}

function choose(wanted) {
  const inside = (time) => Math.min(Math.max(time, chart.start), chart.end - 1);
  const time = inside(Math.round((wanted ?? -Infinity) / QUARTER_S) * QUARTER_S);
  const words = describe(time);
  chosen = wanted === null ? null : time;
  set(slider, {
    "aria-valuemin": chart.start,
    "aria-valuemax": chart.end,
    "aria-valuenow": time,
    "aria-valuetext": `${dayAndClock(time)}: ${words}`,
  });
  const x = frame.x(time);
  set(slider.querySelector(".cursor"), { x1: x, x2: x, visibility: chosen ? "visible" : "hidden" });
  show(find("#readout"), chosen && [html("b", {}, dayAndClock(time)), ` · ${words}`]);
}

function describe(time) {
  const covers = ({ start, end }) => start <= time && time < end;
  const [slot, run] = [chart.prices.find(covers), chart.runs.find(covers)];
  const sun = chart.surplus.find(covers);
  const hour = chart.leaving.filter(({ start, end }) => end > time && start < time + HOUR_S);
  const journeys = chart.deadlines.filter((mark) => mark.journey_km && Math.abs(mark.time - time) < HOUR_S);
  return [
    slot && `${price(slot.per_kwh)}${slot.estimated ? " (estimated)" : ""}`,
    `battery ${level(socAt(time))}`,
    ...journeys.map(({ journey_km }) => `journey of ${distance(journey_km)}`),
    sun?.sunny_kw && `surplus ${power(sun.kw)}, or ${power(sun.sunny_kw)} if sunny`,
    run && doing(run),
    ...chart.holds.filter(covers).map((hold) => (hold.kind === "pause" ? "paused" : `grid limit: ${caps(hold)}`)),
    `chance of leaving in the hour ${chance(hour.reduce((sum, quarter) => sum + quarter.chance, 0))}`,
  ].filter(Boolean).join(" · ");
}

// A run that follows the meter has no one power.
function doing({ start, end, kind, kwh }) {
  const steady = kind === "charging" || kind === "discharging";
  return steady ? `${DOING[kind]} at ${power((kwh * HOUR_S) / (end - start))}` : DOING[kind];
}

function socAt(time) {
  const next = chart.soc.findIndex(([at]) => at > time);
  const [[start, from], [end, to]] = chart.soc.slice(next - 1);
  return from + ((to - from) * (time - start)) / (end - start);
}

const point = (event) => choose(frame.timeAt(event.clientX - slider.getBoundingClientRect().left));

slider.addEventListener("pointerdown", point);
slider.addEventListener("pointermove", point);
slider.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && choose(null));
slider.addEventListener("pointercancel", () => choose(null));
slider.addEventListener("blur", () => choose(null));
slider.addEventListener("keydown", (event) => {
  if (!(event.key in KEY_STEPS_S)) return;
  event.preventDefault();
  choose((chosen ?? chart.start) + KEY_STEPS_S[event.key]);
});
