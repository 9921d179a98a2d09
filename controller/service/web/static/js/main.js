// Polls the controller and redraws the page, or shows that the controller is unreachable.

import { Locked, read, signIn } from "./api.js";
import { followLink, showControls } from "./controls.js";
import { find, show } from "./dom.js";
import { adopt, dayAndClock, seconds } from "./format.js";
import { showNow } from "./now.js";
import { showPlan } from "./plan.js";
import { showSavings } from "./savings.js";
import { showStanding } from "./standing.js";
import { showWeek } from "./week.js";

const REFRESH_MS = 2000;
const HISTORY_MS = 20000;
const SETTLE_MS = 150;
const TOKEN_LINK = "#token=";

let past, pastAt, lastHeard, timer;
let turn = 0;

async function refresh() {
  const mine = ++turn;
  clearTimeout(timer);
  try {
    const overview = await read("overview");
    if (!past || performance.now() - pastAt > HISTORY_MS) {
      [past, pastAt] = [await read("history"), performance.now()];
    }
    if (mine === turn) showAll(overview);
  } catch (error) {
    if (mine !== turn) return;
    if (error instanceof Locked) return setLink("locked");
    showOffline();
    console.warn(error);
  }
  if (mine === turn && !document.hidden) timer = setTimeout(refresh, REFRESH_MS);
}

// The QR code from `chargetide init` carries the token, which should not stay in the address bar.
async function signInAndRefresh() {
  const { hash, pathname } = location;
  if (hash.startsWith(TOKEN_LINK)) {
    history.replaceState(null, "", pathname);
    try {
      await signIn(decodeURIComponent(hash.slice(TOKEN_LINK.length)));
    } catch {
      // The page then asks for the token.
    }
  }
  refresh();
}

function showAll(overview) {
  show(find("#zone"), `Times are the car's, in ${adopt(overview).replaceAll("_", " ")}.`);
  lastHeard = dayAndClock(seconds(overview.status.time));
  show(find("#clock"), lastHeard);
  setLink("live");
  showNow(overview, past.savings);
  showControls(overview);
  showStanding(overview);
  showPlan(overview);
  showSavings(past.savings, overview.status.house);
  showWeek(past.week);
  followLink();
}

function showOffline() {
  const shown = lastHeard ? `This is how things stood on ${lastHeard}. ` : "";
  setLink(lastHeard ? "stale" : "loading", `The controller cannot be reached. ${shown}Trying again…`);
}

function setLink(state, message) {
  document.body.dataset.link = state;
  show(find("#offline"), message);
  for (const button of document.querySelectorAll("main button")) {
    button.toggleAttribute("disabled", state !== "live");
  }
}

find("#sign-in").addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = event.target;
  let problem;
  try {
    await signIn(form.elements.token.value.trim());
    form.reset();
    refresh();
  } catch (error) {
    problem = error instanceof Locked ? "That is not the token." : "The controller did not answer.";
  }
  show(form.querySelector(".problem"), problem);
});

// An ack can arrive before the status shows the command's effect, so wait a moment.
document.addEventListener("commanded", () => setTimeout(refresh, SETTLE_MS));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
window.addEventListener("hashchange", signInAndRefresh);
signInAndRefresh();
