// Shows what the command in the dialog would cost. A quote takes two solves, so only one runs at a time.

import { give } from "./api.js";
import { find, html, show } from "./dom.js";
import { LEAST_MONEY, capital, chance, money } from "./format.js";

const SETTLE_MS = 250;

const box = find("#quote");
let wanted, timer;
let asking = false;

// With null, there is nothing to quote on yet.
export function askQuote(command) {
  wanted = command;
  clearTimeout(timer);
  if (!command) return settle(html("p", { class: "quiet" }, "Choose a time."));
  box.setAttribute("aria-busy", true);
  timer = setTimeout(ask, SETTLE_MS);
}

export function showRefusal(reason) {
  wanted = null;
  settle(html("p", { class: "problem" }, `${reason}.`));
}

async function ask() {
  if (asking || !wanted) return;
  const command = wanted;
  asking = true;
  const ack = await give({ type: "quote", command });
  asking = false;
  if (command !== wanted) return ask();
  settle(ack.accepted ? figures(ack) : html("p", { class: "quiet" }, `No cost can be given: ${ack.reason}.`));
}

function settle(content) {
  show(box, content);
  box.setAttribute("aria-busy", false);
}

function figures({ quote, reason }) {
  const after = chance(quote.shortfall_chance);
  const before = chance(quote.shortfall_chance - quote.added_shortfall_chance);
  const risk = before === after ? `stays ${after}` : `goes from ${before} to ${after}`;
  const caveat = reason.replace(/^accepted(, but |; )?/, "");
  return [
    html("b", {}, cost(quote.cost)),
    html("p", { class: "quiet" }, `The chance of running short within two days ${risk}.`),
    caveat && html("p", { class: "problem" }, `${capital(caveat)}.`),
  ];
}

function cost(amount) {
  if (Math.abs(amount) < LEAST_MONEY) return "Costs nothing extra";
  return amount > 0 ? `Costs about ${money(amount)} more` : `Saves about ${money(-amount)}`;
}
