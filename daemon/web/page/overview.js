// The overview: alarms by severity and place, then fixes and predictions, and what people have decided.

import {bind, choices, linkTo, linkWith} from "./address.js";
import {$, card, element, offer, show} from "./dom.js";
import {alarmRow, decisionRow, eventRow, list, more, nothing, withMembers} from "./rows.js";
import {ask} from "./server.js";
import {count, plain, total} from "./words.js";

const ROWS_AT_ONCE = 50, MOST_ROWS = 2000;
const LEVELS = {critical: "Critical", warning: "Warning", info: "Info", quiet: "Muted or acknowledged"};
const STANDING = {fix: ["fixes", "Fixes"], prediction: ["predictions", "Predictions"]};

const fillFilters = bind($("overview-filters"));
let wanted = {}, wantedFor = null;

$("search").addEventListener("keydown", ({key, target}) => {
  if (key === "Enter" && target.value) location.hash = linkTo({vertex: target.value});
});

const moreOf = (type, shown) => more(shown, () => (wanted[type] = Math.min(shown + ROWS_AT_ONCE, MOST_ROWS)));
const tally = (n) => element("span", {class: "tally"}, n.toLocaleString("en"));

async function standing(type, {rule, search}) {
  const events = [];
  let after = "";
  while (after !== null && events.length < wanted[type]) {
    const page = await ask("state", {type, rule, search, after, limit: wanted[type] - events.length});
    events.push(...page.events);
    after = page.next;
  }
  return {type, events, hasMore: after !== null};
}

export async function load(status) {
  if (wantedFor !== location.hash) wanted = {violation: ROWS_AT_ONCE, fix: ROWS_AT_ONCE, prediction: ROWS_AT_ONCE};
  wantedFor = location.hash;
  const chosen = choices(), {type, level, place, rule, search} = chosen;
  const isShown = (kind) => (type ? type === kind : !level && !place && total(status[STANDING[kind][0]]));
  const [board, ...lists] = await Promise.all([
    ask("page/overview", {level, place, rule, search, limit: wanted.violation}),
    ...Object.keys(STANDING).filter(isShown).map((kind) => standing(kind, chosen)),
  ]);
  board.alarms = await withMembers(board.alarms);
  return () => {
    const rules = Object.keys({...status.violations, ...status.fixes, ...status.predictions}).sort();
    offer($("rule"), [["", "All"], ...rules.map((name) => [name, plain(name)])], rule);
    fillFilters();
    show($("levels"), Object.keys(LEVELS).map((each) => tile(each, board.levels[each] ?? 0, each === level)));
    show(
      $("findings"),
      !Object.hasOwn(STANDING, type) && alarms(board, chosen),
      lists.map((each) => events(each, board, status, chosen)),
    );
    show($("aside"), places(board, place), decisions(board), daemon(status));
  };
}

function tile(level, n, isChosen) {
  return element(
    "a", {href: linkWith({level: isChosen ? "" : level, type: ""}), class: `tile ${n ? `is-${level}` : ""}`, "aria-current": isChosen && "true"},
    element("strong", {}, n.toLocaleString("en")), element("span", {}, LEVELS[level]),
  );
}

function alarms(board, {level, place, rule, search}) {
  const narrowed = [LEVELS[level]?.toLowerCase(), place && `in ${plain(place)}`].filter(Boolean).join(", ");
  const all = narrowed && element("a", {href: linkWith({level: "", place: ""}), class: "aside"}, "Show all");
  return card(
    "alarms", ["Alarms", narrowed && `: ${narrowed}`, tally(board.count), all],
    list(board.alarms.map((alarm) => alarmRow(alarm))),
    !board.count && nothing(narrowed || rule || search ? "No alarm matches." : "No device breaks a rule."),
    board.count > board.alarms.length && moreOf("violation", board.alarms.length),
  );
}

function events({type, events, hasMore}, board, status, {rule, search}) {
  const [plural, heading] = STANDING[type], isFiltered = rule || search;
  return card(
    plural, [heading, !isFiltered && tally(total(status[plural]))],
    list(events.map((event) => eventRow(event, board.readings))),
    !events.length && nothing(isFiltered ? `No ${plural} match.` : `There are no ${plural}.`),
    hasMore && moreOf(type, events.length),
  );
}

function places(board, chosen) {
  const item = (each) => element("li", {key: each.place}, element(
    "a", {href: linkWith({place: each.place === chosen ? "" : each.place, type: ""}), "aria-current": each.place === chosen && "true"},
    element("span", {class: "name"}, plain(each.place)),
    ["critical", "warning", "info"].map((level) => each[level] > 0 && element("span", {class: `badge ${level}`}, `${each[level].toLocaleString("en")} ${level}`)),
  ));
  const others = board.place_count - board.places.length;
  return board.places.length > 0 && card(
    "places", "Devices in trouble, by place",
    element("ul", {class: "places"}, board.places.map(item)),
    others > 0 && nothing(`And ${count(others, "other place")}.`),
  );
}

function decisions(board) {
  const section = (key, heading, some, n) => n > 0 && card(
    key, [heading, tally(n)], list(some.map((each) => decisionRow(each))),
    n > some.length && nothing("These are the newest. Each device shows its own."),
  );
  return [
    section("mutes", "Mutes in force", board.mutes, board.mute_count),
    section("decided", "Accepted and rejected fixes", board.decided, board.decided_count),
  ];
}

function daemon(status) {
  const figures = [
    count(total(status.violations), "violation"), count(total(status.fixes), "fix", "fixes"),
    ...(total(status.predictions) ? [count(total(status.predictions), "prediction")] : []),
    `${count(status.updates_applied, "update")} since the start`,
  ];
  return [
    status.warnings.length > 0 && card(
      "warnings", ["Warnings", tally(status.warnings.length)],
      list(status.warnings.map((text) => element("li", {}, plain(text, 2000)))),
    ),
    element("p", {id: "totals", class: "quiet"}, figures.join(" · ")),
  ];
}
