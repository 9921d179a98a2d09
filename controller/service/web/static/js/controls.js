// The four controls. Each opens a dialog that shows what the command would cost before it is sent.

import { give } from "./api.js";
import { find, html, show } from "./dom.js";
import { HOUR_S, WEEKDAYS, capital, local, percent, seconds } from "./format.js";
import { askQuote, showRefusal } from "./quote.js";
import { announce } from "./toast.js";

const PAUSE_HOURS = 3;
const CONTROLS = {
  charge_now: { verb: "Start charging", fields: () => ({}) },
  ready_by: {
    verb: "Set the target",
    fields: (data) => ({ soc: Number(data.get("soc")), time: data.get("time"), days: data.getAll("days") }),
  },
  pause: { verb: "Pause charging", fields: (data) => ({ end: data.get("end") }) },
  caution: { verb: "Set the caution", fields: (data) => ({ level: data.get("level") }) },
};

const sheet = find("#sheet");
const form = sheet.querySelector("form");
const inputs = form.elements;
const buttons = document.querySelectorAll("#controls button");
let latest, type;

export function showControls(overview) {
  latest = overview;
  for (const button of buttons) {
    const standing = overview.status.commands.some((each) => each.type === button.dataset.opens);
    button.classList.toggle("active", standing);
  }
}

function open(chosen) {
  type = chosen;
  for (const name in CONTROLS) inputs[name].disabled = name !== type;
  form.reset();
  inputs.soc.max = Math.floor(latest.max_soc);
  inputs.level.value = latest.status.caution;
  inputs.end.value = `${local(seconds(latest.status.time) + PAUSE_HOURS * HOUR_S).hour}:00`;
  show(inputs.confirm, CONTROLS[type].verb);
  show(find("#quote"), html("p", { class: "quiet" }, "Working out the cost…"));
  sheet.showModal();
  changed();
}

const command = () => ({ type, ...CONTROLS[type].fields(new FormData(form)) });

function changed() {
  show(find("#target"), percent(inputs.soc.value));
  askQuote(form.checkValidity() ? command() : null);
}

async function submit(event) {
  event.preventDefault();
  inputs.confirm.disabled = true;
  const ack = await give(command());
  inputs.confirm.disabled = false;
  if (ack.accepted) sheet.close();
  if (sheet.open) showRefusal(capital(ack.reason));
  else announce(ack.reason);
}

show(
  find("#days"),
  WEEKDAYS.map((day) =>
    html("label", {}, html("input", { type: "checkbox", name: "days", value: day.toLowerCase() }), day),
  ),
);
for (const button of buttons) button.addEventListener("click", () => open(button.dataset.opens));
form.addEventListener("input", changed);
form.addEventListener("submit", submit);
inputs.close.addEventListener("click", () => sheet.close());
sheet.addEventListener("pointerdown", (event) => event.target === sheet && sheet.close());
