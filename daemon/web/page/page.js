// Chooses the view by the address, and keeps it up to date.
// Each view's `load` asks the daemon, and returns a function that shows the answer.

import {choices} from "./address.js";
import * as device from "./device.js";
import * as devices from "./devices.js";
import {$, element, show} from "./dom.js";
import * as overview from "./overview.js";
import * as rules from "./rules.js";
import {ask} from "./server.js";
import {openLogin, renewSession, session} from "./session.js";
import {sentence} from "./words.js";

const POLL_MS = 2000;
const VIEWS = {overview, devices, device, rules};

let shown = null, running = null, isDue = false, timer = 0;

function viewName() {
  const {vertex, view} = choices();
  return vertex ? "device" : ["devices", "rules"].includes(view) ? view : "overview";
}

const placeOf = (name) => (name === "device" ? `device ${choices().vertex}` : name);

function reveal(name) {
  const place = placeOf(name), before = shown;
  if (place === before) return;
  shown = place;
  for (const section of document.querySelectorAll("main > section")) section.hidden = section.id !== name;
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.id === `to-${name === "device" ? "devices" : name}` ? "page" : null;
  }
  scrollTo(0, 0);
  if (before) $(name).querySelector("h1").focus({preventScroll: true});
  if (name === "locked") openLogin();
}

function showHealth(problems, state = problems.length ? "Has a problem" : "Taking updates") {
  show($("health"), state);
  $("health").className = problems.length ? "bad" : "";
  show($("problems"), problems.map((text) => element("p", {class: "notice bad"}, sentence(text))));
}

async function refresh() {
  const address = location.hash, name = viewName();
  let problems = [];
  try {
    if (!session || shown === "locked") await renewSession();
    if (session.has_users && !session.role) {
      showHealth([], "");
      return reveal("locked");
    }
    const status = await ask("status");
    problems = status.problems;
    const showView = status.seq !== undefined && (await VIEWS[name].load(status));
    showHealth(problems);
    if (!showView || address !== location.hash) return;
    reveal(name);
    showView();
  } catch (error) {
    if (error.status === 401) return renewSession().then(() => (isDue = !session.role), () => {});
    showHealth([...problems, `${error.message}; what is shown may be out of date`], "Out of date");
  }
}

/** One refresh runs at a time, and one more follows if it was asked for meanwhile. But another view does not wait. */
async function redraw() {
  isDue = true;
  if (running?.place === placeOf(viewName())) return;
  const own = (running = {place: placeOf(viewName())});
  clearTimeout(timer);
  while (isDue) {
    isDue = false;
    await refresh();
    if (running !== own) return;
  }
  running = null;
  timer = setTimeout(() => document.hidden || redraw(), POLL_MS);
}

for (const type of ["hashchange", "redraw"]) addEventListener(type, redraw);
document.addEventListener("visibilitychange", () => document.hidden || redraw());
redraw();
