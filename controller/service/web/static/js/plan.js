// The card with the plan: the chart, its legend, and the planned charging as a list.

import { drawChart } from "./chart.js";
import { followChart } from "./cursor.js";
import { find, html, show } from "./dom.js";
import { CLEAR_WITHOUT_DAY_S, clock, dayAndClock, energy, money, percent } from "./format.js";
import { isBroken, isOut } from "./now.js";

const SHOWN_RUNS = 4;
const LEAST_SOLAR_KWH = 0.1;
const NO_PLAN = {
  no_prices: "The plan appears as soon as prices arrive.",
  no_soc: "The plan appears as soon as the state of charge is known.",
  no_clock: "The plan appears as soon as the clock is set.",
};

export function showPlan({ status, chart, reserve_soc }) {
  find("#plan").hidden = find("#premise").hidden = !chart;
  find("#no-plan").hidden = Boolean(chart);
  if (!chart) return show(find("#no-plan"), NO_PLAN[status.reason_code] ?? "There is no plan yet.");

  show(find("#premise"), premise(status));
  const frame = drawChart(find("#chart"), chart, reserve_soc, status.currency);
  followChart(chart, frame);
  show(find("#legend"), legend(chart));
  show(find("#runs"), runs(chart.runs));
}

function premise(status) {
  if (isOut(status)) return "if you plugged in now";
  return isBroken(status) ? "if charging worked" : "if it stays plugged in";
}

function legend({ runs, prices, holds, deadlines, surplus }) {
  const planned = (kind) => runs.some((run) => run.kind === kind);
  const keys = [
    ["charging", "Charging", planned("charging")],
    ["surplus", "Solar charging", planned("surplus")],
    ["sun", "Surplus: likely, and if sunny", surplus.length],
    ["discharging", "Feeding the grid", planned("discharging")],
    ["supplying", "Supplying the house", planned("supplying")],
    ["limit", "Grid limit", holds.some((hold) => hold.kind === "limit")],
    ["pause", "Pause", holds.some((hold) => hold.kind === "pause")],
    ["journey", "Journey", deadlines.some((mark) => mark.journey_km)],
    ["estimated", "Estimated price", prices.some((slot) => slot.estimated)],
    ["reserve", "Reserve", true],
  ];
  return keys.map(([name, label, used]) => used && html("li", { class: name }, label));
}

function runs(all) {
  if (!all.length) return html("li", {}, "No charging is planned.");
  const more = all.length - SHOWN_RUNS;
  return [all.slice(0, SHOWN_RUNS).map(run), more > 0 && html("li", {}, html("span", {}, `and ${more} more`))];
}

function run({ start, end, kind, kwh, solar_kwh, cost }) {
  const until = end - start < CLEAR_WITHOUT_DAY_S ? clock(end) : dayAndClock(end);
  const amount = cost < 0 ? `${kind === "supplying" ? "saves" : "earns"} ${money(-cost)}` : money(cost);
  const verb = { discharging: "sells ", supplying: "supplies " }[kind] ?? "";
  const solar = solar_kwh >= LEAST_SOLAR_KWH && html("small", {}, `${percent((100 * solar_kwh) / kwh)} solar`);
  return html(
    "li",
    { class: kind },
    `${dayAndClock(start)} – ${until}`,
    html("span", {}, `${verb}${energy(kwh)} · ${amount}`, solar),
  );
}
