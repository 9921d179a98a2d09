// Briefly shows the answer to a command, and triggers a refresh of the page.

import { find, show } from "./dom.js";
import { capital } from "./format.js";

const SHOWN_MS = 2500;
const MS_PER_CHARACTER = 50;

let timer;

export function announce(answer) {
  const text = `${capital(answer)}.`;
  show(find("#toast"), text);
  clearTimeout(timer);
  timer = setTimeout(() => show(find("#toast")), SHOWN_MS + MS_PER_CHARACTER * text.length);
  document.dispatchEvent(new Event("commanded"));
}
