// Shows what the command in the dialog would cost. A quote takes two solves, so only one runs at a time.

import { give } from "./api.js";
import { find, html, show } from "./dom.js";
import { LEAST_MONEY, capital, chance, money, withRanges } from "./format.js";

const SETTLE_MS = 250;

const box = find("#quote");
let wanted, timer;
let asking = false;

export function askQuote(command) {
  wanted = command;
  clearTimeout(timer);
  box.setAttribute("aria-busy", true);
  timer = setTimeout(ask, SETTLE_MS);
}

export function showMissing(hint) {
  wanted = null;
  settle(html("p", { class: "quiet" }, hint));
}

// An ack's reason, without its advice on a field for which the page has a checkbox.
export const inPageWords = (reason) => withRanges(reason.replace(/, or add above_max_soc.*/, ""));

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
  const warns = /^accepted, but|not be enough/.test(reason);
  const caveat = inPageWords(reason).replace(/^accepted(, but |; )?/, "");
  return [
    html("b", {}, cost(quote.cost)),
    html("p", { class: "quiet" }, `The chance of running short within two days ${risk}.`),
    caveat && html("p", { class: warns ? "problem" : "quiet" }, `${capital(caveat)}.`),
  ];
}

function cost(amount) {
  if (Math.abs(amount) < LEAST_MONEY) return "Costs nothing extra";
  return amount > 0 ? `Costs about ${money(amount)} more` : `Saves about ${money(-amount)}`;
}
