// The first card: what the car is doing and why, how full it is, and any alert.

import { fact, find, html, set, show } from "./dom.js";
import { capital, distance, level, money, power, price, seconds, spoken, withRanges } from "./format.js";

const ELSEWHERE = { driving: "On the road", unplugged: "Unplugged", away: "Away", dc: "On DC" };
const LEAST_KW = 0.1;
const HELD = ["limit", "pause", "fuse"];
const SHORTFALLS = ["not_ready", "ready_by"];
const STOPS_CHARGING = ["fault", "charger", "not_charging"];
const GRAVE = [...SHORTFALLS, ...STOPS_CHARGING, "reserve", "unwanted_power"];

export const isOut = (status) => status.guest || status.reason_code in ELSEWHERE;
export const isBroken = (status) => STOPS_CHARGING.some((code) => code in status.alerts);

export function showNow(overview, savings) {
  const { status, readiness } = overview;
  find("#now").dataset.tone = tone(status);
  show(find("#reason"), status.reason);
  show(find("#readiness"), readiness && withRanges(readiness));
  show(find("#soc"), stateOfCharge(status));
  show(find("#range"), rangeNote(status));
  show(find("#flow"), flow(status));
  showGauge(overview);
  show(
    find("#facts"),
    fact("Price now", status.price_per_kwh === null ? "Unknown" : price(status.price_per_kwh)),
    fact("Caution", capital(status.caution)),
    fact("Saved this month", money(savings.this_month)),
  );
  find("#house").hidden = !status.house;
  show(find("#house"), status.house && houseFacts(status.house));
  show(find("#fallback"), fallbackNote(status));
  show(find("#alerts"), Object.entries(status.alerts).map(alertItem));
}

function tone(status) {
  if (isBroken(status)) return "fault";
  if (isOut(status)) return "out";
  if (HELD.includes(status.reason_code)) return "held";
  return status.set_kw > 0 ? "charging" : "waiting";
}

const stateOfCharge = ({ soc }) => [soc === null ? "?" : `${Math.round(soc)}`, html("small", {}, "%")];

function rangeNote({ range_km, soc_estimated, guest }) {
  const note = range_km === null ? "unknown" : `${distance(range_km)}${soc_estimated ? ", estimated" : ""}`;
  return guest ? `Your car: ${note}` : capital(note);
}

function houseFacts({ grid_kw, surplus_kw, max_import_kw, limit_kw }) {
  const capped = limit_kw !== null && limit_kw < (max_import_kw ?? Infinity);
  return [
    grid_kw === null ? fact("House", "No reading") : fact(grid_kw < 0 ? "House exports" : "House imports", power(grid_kw)),
    surplus_kw >= LEAST_KW && fact("Solar surplus", power(surplus_kw)),
    capped ? fact("Grid limit", power(limit_kw)) : max_import_kw && fact("Main fuse", power(max_import_kw)),
  ];
}

// A charger may accept a fallback and ignore it, so only a tested one is a promise.
function fallbackNote(status) {
  const { fallback } = status;
  if (fallback?.tested) return `If the computer dies, the charger starts by itself at ${spoken(seconds(fallback.start))}.`;
  if (fallback) return "The charger holds a fallback in case the computer dies, but it has not been tested.";
  const paused = status.plugged && !status.set_kw && !isOut(status) && status.reason_code !== "full";
  return paused && "The charger holds no fallback in case the computer dies.";
}

// Shows the metered power where there is one, else the setpoint.
function flow(status) {
  if (status.guest) return status.power_kw >= LEAST_KW ? `Another car draws ${power(status.power_kw)}` : "Another car is plugged in";
  if (isOut(status)) return ELSEWHERE[status.reason_code];
  if (status.power_kw === null && "charger" in status.alerts) return "Charger out of reach";
  const kw = status.power_kw ?? (isBroken(status) ? 0 : status.set_kw);
  if (Math.abs(kw) >= LEAST_KW) {
    if (!status.set_kw) return `${power(kw)} still flows`;
    const feeding = status.reason_code === "supplying" ? "Supplying the house" : "Feeding the grid";
    return `${kw > 0 ? "Charging" : feeding} at ${power(kw)}`;
  }
  if (isBroken(status)) return "Not charging";
  if (status.set_kw) return "No power flows";
  return status.plugged ? "Plugged in" : "Not charging";
}

function showGauge({ status, readiness, chart, reserve_soc }) {
  const promised = readiness && chart && ((chart.deadlines[0] ?? chart.departure)?.soc ?? chart.soc.at(-1)[1]);
  const charge = status.soc === null ? "unknown" : level(status.soc);
  set(find("#gauge"), {
    "--soc": `${status.soc ?? 0}%`,
    "--expected": `${promised ?? 0}%`,
    "--reserve": `${reserve_soc}%`,
    "aria-label": `Battery ${charge}, with a reserve of ${level(reserve_soc)}`,
  });
}

function alertItem([code, text]) {
  return html("li", GRAVE.includes(code) ? { class: "grave" } : {}, SHORTFALLS.includes(code) ? withRanges(text) : text);
}
