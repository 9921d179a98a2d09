// The commands that are in force or waiting. The driver can cancel their own.

import { give } from "./api.js";
import { find, html, show } from "./dom.js";
import { WEEKDAYS, capital, caps, dayAndClock, distance, level, power, price, seconds, spoken } from "./format.js";
import { announce } from "./toast.js";

const SHOWN_GRID_COMMANDS = 4;
const TITLES = {
  charge_now: () => "Charge now",
  pause: () => "Pause",
  caution: (details) => `Caution: ${details.level}`,
  ready_by: ({ soc, time, days }) => `${level(soc)} by ${days.length ? time : spoken(seconds(time))}`,
  journey: ({ km }) => `Journey of ${distance(km)}`,
  limit: (details) => `Grid limit: ${caps(details)}`,
  dispatch: ({ kw }) => `Dispatch: ${kw ? `${kw > 0 ? "charge" : "feed the grid"} at ${power(kw)}` : "stay off"}`,
  price_offset: ({ per_kwh }) => `${per_kwh < 0 ? "Discount" : "Surcharge"} of ${price(Math.abs(per_kwh))}`,
};

export function showStanding({ status: { commands }, journey_socs }) {
  const own = commands.filter((command) => command.source === "driver").sort((a, b) => due(a) - due(b));
  const grid = commands.filter((command) => command.source === "grid").sort((a, b) => starts(a) - starts(b));
  const more = grid.length - SHOWN_GRID_COMMANDS;
  find("#standing").hidden = !commands.length;
  show(
    find("#standing ul"),
    [...own, ...grid.slice(0, SHOWN_GRID_COMMANDS)].map((command) => item(command, journey_socs)),
    more > 0 && html("li", { class: "quiet" }, `And ${more} more from the grid operator.`),
  );
}

const starts = (command) => (command.start ? seconds(command.start) : 0);
const due = ({ end, details }) => (end && details.time ? seconds(details.time) : 0);

function item(command, journeySocs) {
  const title = TITLES[command.type](command.details);
  const own = command.source === "driver";
  const { calendar } = command.details;
  const notes = [
    own ? when(command, journeySocs) : `${when(command)} · ${command.id}`,
    calendar !== undefined && ["From the calendar: ", html("bdi", {}, calendar)],
  ];
  return html(
    "li",
    {},
    html("div", {}, html("b", {}, title), notes.map((note) => note && html("p", { class: "quiet" }, note))),
    own && html("button", { value: command.id, "aria-label": `Cancel ${title}` }, "Cancel"),
  );
}

function when({ id, type, start, end, details }, journeySocs) {
  if (type === "journey") return `${dayAndClock(seconds(details.time))}, aiming for ${level(journeySocs[id])}`;
  if (type === "ready_by") return repeats(details.days);
  if (type === "caution") return "In place of the configured one";
  const until = spoken(seconds(end));
  if (type === "charge_now") return `Until you unplug, or ${until}`;
  return start ? `${spoken(seconds(start))} to ${until}` : `Until ${until}`;
}

function repeats(days) {
  if (days.length === WEEKDAYS.length) return "Every day";
  return days.length ? `Every ${days.map(capital).join(", ")}` : "Once";
}

find("#standing").addEventListener("click", async ({ target }) => {
  if (!target.matches("button")) return;
  target.disabled = true;
  const ack = await give({ type: "cancel", target: target.value });
  announce(ack.reason.replace(/^accepted/, "cancelled"));
});
