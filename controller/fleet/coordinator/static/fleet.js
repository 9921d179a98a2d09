// Polls the coordinator and redraws the page.

import { Locked, read, signIn } from "./js/api.js";
import { fact, find, html, show } from "./js/dom.js";
import { loadChart } from "./load-chart.js";

const REFRESH_MS = 2000;
const STATES = {
  over_limit: "over its limit",
  refusing: "refusing",
  silent: "not answering",
  too_strong: "least power above the cap",
  below_reserve: "below its reserve",
  charging: "charging",
  waiting: "waiting",
  idle: "wanting nothing",
  unplugged: "unplugged",
  private: "not sharing",
};
const TROUBLED = ["over_limit", "refusing", "too_strong"];

const amount = (value, unit) => (value === null ? "unknown" : `${value.toLocaleString("en", { maximumFractionDigits: 1 })} ${unit}`);
const timeIn = (timeZone, more) => (instant) =>
  new Date(instant * 1000).toLocaleString("en-GB", { timeZone, hour: "2-digit", minute: "2-digit", ...more });

async function refresh() {
  try {
    showFleet(await read("fleet"));
  } catch (error) {
    if (error instanceof Locked) return setLink("locked");
    const state = find("#clock").textContent ? "stale" : "loading";
    setLink(state, "The coordinator cannot be reached. The cars keep their schedules. Trying again…");
  }
  setTimeout(refresh, REFRESH_MS);
}

function setLink(state, message) {
  document.body.dataset.link = state;
  show(find("#offline"), message);
}

function showFleet(fleet) {
  const when = timeIn(fleet.timezone, { weekday: "short" });
  setLink("live");
  show(find("#group"), fleet.group);
  show(find("#clock"), when(fleet.time));
  show(find("#problems"), fleet.problems.map((text) => html("li", {}, text)));
  show(
    find("#facts"),
    fact("Metered load", flagged(amount(fleet.load_kw, "kW"), fleet.load_kw > fleet.cap_kw)),
    fact("Cap", amount(fleet.cap_kw, "kW")),
    fact("Unmetered, at most", amount(fleet.unmetered_kw, "kW")),
    fact("Cap assured until", fleet.assured_until ? when(fleet.assured_until) : flagged("not now", true)),
    fact("Bids exceed the cap", fleet.congested_at ? when(fleet.congested_at) : "not in 24 h"),
  );
  show(find("#chart"), loadChart(fleet, find("#chart").clientWidth, timeIn(fleet.timezone)));
  showCars(fleet);
  showDelivery(fleet, when);
}

function showCars({ states, cars }) {
  const present = Object.entries(states).filter(([, count]) => count);
  const total = present.reduce((sum, [, count]) => sum + count, 0);
  const rows = cars.map(({ name, state, refusal, power_kw, limit_kw }) => [
    html("bdi", {}, name),
    flagged(refusal ? `${STATES[state]}: ${refusal}` : STATES[state], TROUBLED.includes(state)),
    amount(power_kw, "kW"),
    amount(limit_kw, "kW"),
  ]);
  show(
    find("#cars"),
    html("h2", {}, total === 1 ? "1 car" : `${total} cars`),
    html("p", { class: "quiet" }, present.map(([state, count]) => `${count} ${STATES[state]}`).join(", ")),
    table(["Car", "State", "Power", "Limit"], rows, "No car of this group has been heard yet."),
    total > cars.length && html("p", { class: "quiet" }, `And ${total - cars.length} more.`),
  );
}

function showDelivery({ reports, reported_kwh, recent_reports }, when) {
  const rows = recent_reports.map(({ car, time, kept, imported_kwh }) => [
    html("bdi", {}, car),
    flagged(kept === null ? "unknown" : kept ? "kept" : "broken", kept === false),
    when(Date.parse(time) / 1000),
    amount(imported_kwh, "kWh"),
  ]);
  show(
    find("#delivery"),
    html("h2", {}, "Delivery"),
    html(
      "dl",
      {},
      fact("Schedules kept", `${reports.kept}`),
      fact("Broken", flagged(`${reports.broken}`, reports.broken > 0)),
      fact("Not known", `${reports.unknown}`),
      fact("Energy", amount(reported_kwh, "kWh")),
    ),
    table(["Car", "Outcome", "Ended", "Energy"], rows, "A car reports on each schedule when it ends."),
  );
}

const flagged = (text, isBad) => html("span", isBad ? { class: "problem" } : {}, text);

function table(headings, rows, otherwise) {
  if (!rows.length) return html("p", { class: "empty" }, otherwise);
  const line = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return html("table", {}, line("th", headings), rows.map((cells) => line("td", cells)));
}

find("#sign-in").addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await signIn(event.target.elements.token.value.trim());
    event.target.reset();
    refresh();
  } catch (error) {
    show(find("#sign-in .problem"), error instanceof Locked ? "That is not the token." : "The coordinator did not answer.");
  }
});

refresh();
