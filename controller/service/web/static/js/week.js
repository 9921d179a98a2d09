// The week that has been learnt: the chance that a plugged-in car leaves in each hour.

import { find, html, show } from "./dom.js";
import { WEEKDAYS, chance, count } from "./format.js";

const LEAST_PEAK = 0.2; // so that a week without a pattern stays pale
const LABELLED_HOURS = [0, 3, 6, 9, 12, 15, 18, 21];

const twoDigits = (hour) => `${hour}`.padStart(2, "0");

export function showWeek({ leave_chance, departures, observed_days, familiar }) {
  const peak = Math.max(LEAST_PEAK, ...leave_chance.flat());
  const hours = ["", ...LABELLED_HOURS.map(twoDigits)].map((label) => html("span", {}, label));
  show(
    find("#week"),
    leave_chance.map((chances, day) => row(WEEKDAYS[day], chances, peak)),
    html("div", { class: "hours", "aria-hidden": true }, hours),
  );
  const source = familiar
    ? `Learnt from ${count(departures, "departure")} in ${count(observed_days, "day")}.`
    : "This is still a cautious guess. It learns as you drive.";
  show(find("#learnt"), `The stronger the colour, the likelier you are to leave. ${source}`);
}

function row(day, chances, peak) {
  const words = (hour) => `${day} ${twoDigits(hour)}:00, ${chance(chances[hour])}`;
  const likeliest = chances.indexOf(Math.max(...chances));
  return html(
    "div",
    { role: "img", "aria-label": `Likeliest hour: ${words(likeliest)}` },
    html("span", {}, day),
    chances.map((share, hour) => html("i", { title: words(hour), "--share": `${Math.round((100 * share) / peak)}%` })),
  );
}
