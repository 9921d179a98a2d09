// The commands that are in force or waiting. The driver can cancel their own.

import { give } from "./api.js";
import { find, html, show } from "./dom.js";
import { WEEKDAYS, capital, caps, percent, power, price, seconds, spoken } from "./format.js";
import { announce } from "./toast.js";

const SHOWN_GRID_COMMANDS = 4;
const TITLES = {
  charge_now: () => "Charge now",
  pause: () => "Pause",
  caution: ({ level }) => `Caution: ${level}`,
  ready_by: ({ soc, time, days }) => `${percent(soc)} by ${days.length ? time : spoken(seconds(time))}`,
  limit: (details) => `Grid limit: ${caps(details)}`,
  dispatch: ({ kw }) => `Dispatch: ${kw ? `${kw > 0 ? "charge" : "feed the grid"} at ${power(kw)}` : "stay off"}`,
  price_offset: ({ per_kwh }) => `${per_kwh < 0 ? "Discount" : "Surcharge"} of ${price(Math.abs(per_kwh))}`,
};

export function showStanding(commands) {
  const own = commands.filter((command) => command.source === "driver");
  const grid = commands.filter((command) => command.source === "grid").sort((a, b) => starts(a) - starts(b));
  const more = grid.length - SHOWN_GRID_COMMANDS;
  find("#standing").hidden = !commands.length;
  show(
    find("#standing ul"),
    [...own, ...grid.slice(0, SHOWN_GRID_COMMANDS)].map(item),
    more > 0 && html("li", { class: "quiet" }, `And ${more} more from the grid operator.`),
  );
}

const starts = (command) => (command.start ? seconds(command.start) : 0);

function item(command) {
  const title = TITLES[command.type](command.details);
  const own = command.source === "driver";
  const note = own ? when(command) : `${when(command)} · ${command.id}`;
  return html(
    "li",
    {},
    html("div", {}, html("b", {}, title), html("p", { class: "quiet" }, note)),
    own && html("button", { value: command.id, "aria-label": `Cancel ${title}` }, "Cancel"),
  );
}

function when({ type, start, end, details }) {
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
