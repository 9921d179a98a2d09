// The controls. Each opens a dialog that shows what the command would cost before it is sent.

import { give } from "./api.js";
import { find, html, show } from "./dom.js";
import { HOUR_S, WEEKDAYS, capital, clock, dayAndClock, distance, instantOf, iso, level, local, percent, seconds, weekFromToday } from "./format.js";
import { askQuote, inPageWords, showMissing, showRefusal } from "./quote.js";
import { announce } from "./toast.js";

const FILL_UP_LINK = "#fill-up"; // notifications link to it
const PAUSE_HOURS = 3;
const USUAL_TARGET = 80;
const DISTANCES_KM = [50, 100, 200, 300, 500];
// `needsMore` says whether to offer going above max_soc, and `above` whether the offer was taken.
const CONTROLS = {
  journey: {
    verb: "Plan for it",
    needsMore: () => Number(inputs.km.value) > latest.km_within_max_soc,
    fields: (data, above) => ({
      km: Number(data.get("km")),
      time: iso(instantOf(data.get("day"), data.get("leaves"))),
      above_max_soc: above,
    }),
  },
  fill_up: {
    verb: "Fill up",
    needsMore: () => true,
    fields: (_, above) => ({ type: "ready_by", ...target(100, above), time: iso(departure) }),
  },
  charge_now: { verb: "Start charging", fields: () => ({}) },
  ready_by: {
    verb: "Set the target",
    needsMore: () => Number(inputs.soc.value) > latest.max_soc,
    fields: (data, above) => ({ ...target(Number(data.get("soc")), above), time: data.get("time"), days: data.getAll("days") }),
  },
  pause: { verb: "Pause charging", fields: (data) => ({ end: data.get("end") }) },
  caution: { verb: "Set the caution", fields: (data) => ({ level: data.get("level") }) },
};

const sheet = find("#sheet");
const form = sheet.querySelector("form");
const inputs = form.elements;
const buttons = document.querySelectorAll("#controls button");
let latest, type, departure;

export function showControls(overview) {
  latest = overview;
  for (const button of buttons) {
    const standing = overview.status.commands.some((each) => each.type === button.dataset.opens);
    button.classList.toggle("active", standing);
  }
}

// The link only opens the dialog, and is then taken out of the address so that it opens once.
export function followLink() {
  if (location.hash !== FILL_UP_LINK) return;
  history.replaceState(null, "", location.pathname + location.search);
  open("fill_up");
}

function open(chosen) {
  [type, departure] = [chosen, latest.next_departure];
  for (const name in CONTROLS) inputs[name].disabled = name !== type;
  show(find("#day"), weekFromToday().map((day, index) => chip("radio", "day", day, index ? day : "Today")));
  form.reset();
  inputs.day.value = local(departure).weekday;
  inputs.leaves.value = clock(departure);
  inputs.soc.value = Math.min(USUAL_TARGET, Math.floor(latest.max_soc));
  inputs.level.value = latest.status.caution;
  inputs.end.value = `${local(seconds(latest.status.time) + PAUSE_HOURS * HOUR_S).hour}:00`;
  show(find("#above b"), `Go above your ${percent(latest.max_soc)} limit`);
  show(inputs.confirm, CONTROLS[type].verb);
  show(find("#quote"), html("p", { class: "quiet" }, "Working out the cost…"));
  if (!sheet.open) sheet.showModal();
  changed();
}

const offersMore = () => latest.max_soc < 100 && Boolean(CONTROLS[type].needsMore?.());
const goesAbove = () => offersMore() && inputs.above_max_soc.checked;
const target = (soc, above) => ({ soc: above ? soc : Math.min(soc, latest.max_soc), above_max_soc: above });
const command = () => ({ type, ...CONTROLS[type].fields(new FormData(form), goesAbove()) });

function changed(event) {
  if (event?.target.name === "common_km") inputs.km.value = event.target.value;
  for (const choice of inputs.common_km) choice.checked = choice.value === inputs.km.value;
  find("#above").hidden = !offersMore();
  show(find("#target"), level(target(Number(inputs.soc.value), goesAbove()).soc));
  show(find("#full"), `${level(target(100, goesAbove()).soc)} by ${dayAndClock(departure)}`);
  const hint = missing();
  inputs.confirm.disabled = Boolean(hint);
  if (hint) showMissing(hint);
  else askQuote(command());
}

function missing() {
  if (!inputs.km.checkValidity()) return `Give a distance of ${inputs.km.min} to ${distance(inputs.km.max)}.`;
  if (!form.checkValidity()) return "Choose a time.";
  const past = type === "journey" && seconds(command().time) <= seconds(latest.status.time);
  return past ? "That time has passed. Choose another day." : null;
}

function chip(kind, name, value, label) {
  return html("label", {}, html("input", { type: kind, name, value }), label);
}

async function submit(event) {
  event.preventDefault();
  inputs.confirm.disabled = true;
  const ack = await give(command());
  inputs.confirm.disabled = false;
  if (ack.accepted) sheet.close();
  if (sheet.open) showRefusal(capital(ack.reason));
  else announce(inPageWords(ack.reason));
}

show(find("#days"), WEEKDAYS.map((day) => chip("checkbox", "days", day.toLowerCase(), day)));
show(find("#distances"), DISTANCES_KM.map((km) => chip("radio", "common_km", km, distance(km))));
for (const button of buttons) button.addEventListener("click", () => open(button.dataset.opens));
form.addEventListener("input", changed);
form.addEventListener("submit", submit);
inputs.close.addEventListener("click", () => sheet.close());
sheet.addEventListener("pointerdown", (event) => event.target === sheet && sheet.close());
