// The first card: what the car is doing and why, how full it is, and any alert.

import { fact, find, html, set, show } from "./dom.js";
import { capital, clock, money, percent, power, price, seconds } from "./format.js";

const ELSEWHERE = { driving: "On the road", unplugged: "Unplugged", away: "Away", dc: "On DC", guest: "Another car charges" };
const LEAST_KW = 0.1;
const HELD = ["limit", "pause"];
const THREATS = ["not_ready", "ready_by"];
const STOPS_CHARGING = ["fault", "charger", "not_charging"];

export const isOut = (status) => status.reason_code in ELSEWHERE;
export const isBroken = (status) => STOPS_CHARGING.some((code) => code in status.alerts);

export function showNow(overview, savings) {
  const { status, readiness } = overview;
  find("#now").dataset.tone = tone(status);
  show(find("#reason"), status.reason);
  show(find("#readiness"), readiness?.replaceAll(" %", "\u00a0%"));
  show(find("#soc"), level(status));
  show(find("#flow"), flow(status));
  showGauge(overview);
  show(
    find("#facts"),
    fact("Price now", status.price_per_kwh === null ? "Unknown" : price(status.price_per_kwh)),
    fact("Caution", capital(status.caution)),
    fact("Saved this month", money(savings.this_month)),
    ...(status.fallback?.tested ? [fact("If the computer dies", `Starts at ${clock(seconds(status.fallback.start))}`)] : []),
  );
  show(find("#alerts"), Object.entries(status.alerts).map(alertItem));
}

function tone(status) {
  if (isBroken(status)) return "fault";
  if (isOut(status)) return "out";
  if (HELD.includes(status.reason_code)) return "held";
  return status.set_kw > 0 ? "charging" : "waiting";
}

function level({ soc, soc_estimated }) {
  if (soc === null) return ["?", html("small", {}, "%")];
  return [`${Math.round(soc)}`, html("small", {}, soc_estimated ? "% estimated" : "%")];
}

// Shows the metered power where there is one, else the setpoint.
function flow(status) {
  if (isOut(status)) return ELSEWHERE[status.reason_code];
  if (status.power_kw === null && "charger" in status.alerts) return "Charger out of reach";
  const kw = status.power_kw ?? (isBroken(status) ? 0 : status.set_kw);
  if (Math.abs(kw) >= LEAST_KW) {
    if (!status.set_kw) return `${power(kw)} still flows`;
    return `${kw > 0 ? "Charging" : "Feeding the grid"} at ${power(kw)}`;
  }
  if (isBroken(status)) return "Not charging";
  if (status.set_kw) return "No power flows";
  return status.plugged ? "Plugged in" : "Not charging";
}

function showGauge({ status, readiness, chart, reserve_soc }) {
  const promised = readiness && chart && ((chart.deadlines[0] ?? chart.departure)?.soc ?? chart.soc.at(-1)[1]);
  const charge = status.soc === null ? "unknown" : percent(status.soc);
  set(find("#gauge"), {
    "--soc": `${status.soc ?? 0}%`,
    "--expected": `${promised ?? 0}%`,
    "--reserve": `${reserve_soc}%`,
    "aria-label": `Battery ${charge}, with a reserve of ${percent(reserve_soc)}`,
  });
}

function alertItem([code, text]) {
  return html("li", [...THREATS, ...STOPS_CHARGING].includes(code) ? { class: "grave" } : {}, text);
}
