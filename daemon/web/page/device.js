// One device: what is wrong with it, its readings, the reasons, its neighbours and its past.

import {muteButton} from "./actions.js";
import {choices, choose, linkTo, placeLink} from "./address.js";
import {valueWithFix} from "./devices.js";
import {$, button, card, element, show} from "./dom.js";
import {draw} from "./drawing.js";
import {clearPlot, showPlot} from "./plot.js";
import {alarmRow, badge, decisionRow, dotted, eventRow, list, more, nothing, row, withMembers} from "./rows.js";
import {ask, now} from "./server.js";
import {ago, count, decided, finding, lengthOf, plain, rulesOf, scopeOf, timeOf} from "./words.js";

const PAST_AT_ONCE = 20, UNNAMED = {isNamed: false};

let shownVertex = null, wantedPast = PAST_AT_ONCE, drawn = "";

export async function load() {
  const {vertex} = choices();
  if (vertex !== shownVertex) wantedPast = PAST_AT_ONCE;
  try {
    const [device, found, past] = await Promise.all([
      ask("page/device", {vertex}), ask("explain", {vertex}), ask("history", {vertex, limit: wantedPast}),
    ]);
    device.alarms = await withMembers(device.alarms);
    return () => showDevice(device, found, past);
  } catch (error) {
    if (error.status !== 404) throw error;
    return () => showMissing(vertex);
  }
}

function showMissing(vertex) {
  show($("device-name"), plain(vertex));
  const search = element("a", {href: linkTo({view: "devices", search: vertex})}, "Search for it");
  show($("device-facts"), "There is no device with this id. ", search);
  show($("device-actions"));
  $("device-body").hidden = true;
}

function showDevice(device, found, past) {
  const {id, name, labels, place, seen, behind, housed} = device;
  if (id !== shownVertex) clearPlot();
  shownVertex = id;
  $("device-body").hidden = false;
  show($("device-name"), plain(name ?? id));
  show($("device-facts"), dotted(
    found.exists ? badge(device.state) : "Deleted, or never sent", name && plain(id), plain(labels.join(", ")),
    place && element("span", {}, "in ", placeLink(place)), seen !== null && `last seen ${ago(seen)}`,
    housed > 0 && element("a", {href: linkTo({view: "devices", place: id})}, `${count(housed, "device")} here`),
    behind > housed && `${behind.toLocaleString("en")} behind it`,
  ));
  show($("device-actions"), muteButton({vertex: id, behind}, "Mute device"));
  showFindings(device, found);
  showReadings(device, found);
  showExplanation(found);
  show($("past"), pastOf(past));
}

function showFindings(device, found) {
  const fixes = found.fixes.map((fix) => ({...fix, seq: found.seq}));
  const shown = device.alarms.flatMap((alarm) => [alarm.mute, alarm.ack]).map((each) => JSON.stringify(each));
  const isNew = (each) => each.attr || (each.action === "mute" && !shown.includes(JSON.stringify(each)));
  const rows = [
    ...device.alarms.map((alarm) => alarmRow(alarm, UNNAMED)),
    ...fixes.map((fix) => eventRow(fix, device.reading_names, UNNAMED)),
    ...device.decisions.filter(isNew).map((each) => decisionRow(each, UNNAMED)),
  ];
  show($("device-findings"), rows.length > 0 && card("present", "Now", list(rows)));
}

function showReadings(device, found) {
  const {readings} = device, isNumber = ({value}) => typeof value === "number" || typeof value === "bigint";
  const fallback = readings.find((each) => each.fix && device.reading_names.includes(each.attr)) ?? readings.find(isNumber) ?? readings[0];
  const attr = choices().attr ?? fallback?.attr;
  $("readings").hidden = !attr || !found.exists;
  show($("values"), readings.map((each) => button(
    [element("span", {class: "quiet"}, plain(each.attr, 40)), element("span", {}, valueWithFix(each))],
    () => choose({attr: each.attr}),
    {key: each.attr, "aria-pressed": `${each.attr === attr}`},
  )));
  if (!$("readings").hidden) showPlot(device, attr, readings.find((each) => each.attr === attr)?.unit);
}

function showExplanation(found) {
  show($("account"), found.account.map(([heading, ...lines]) => [
    element("h3", {}, heading),
    lines.map((line) => element("p", {class: line.startsWith("  ") && "inner"}, line.trim())),
  ]));
  const gist = JSON.stringify([found.vertices, found.edges, found.deduced.map(({edge}) => edge), innerWidth]);
  if (gist !== drawn) $("cut").textContent = draw($("graph"), found) ? "" : "Some neighbours are left out.";
  drawn = gist;
}

function episodeRow(event) {
  const {type, ts, end_ts: end} = event, length = (end ?? now()) - ts, span = Math.max(3 * length, 3600);
  const inPlot = () => {
    choose({span: Math.round(span), until: end === null ? "" : Math.round(ts + length / 2 + span / 2), ...(event.attr && {attr: event.attr})});
    $("plot").focus();
  };
  return row({
    key: `${type} ${event.seq}`,
    head: [element("time", {}, timeOf(ts)), type === "fix" && "Fix: ", event.message ? plain(event.message) : finding(event)],
    facts: [
      `${type === "fix" ? "by" : "broke"} ${rulesOf(event)}`,
      end === null ? (type === "fix" ? "still stands" : "still open") : `for ${lengthOf(length)}`,
      event.changes > 0 && `changed ${count(event.changes, "time")}`,
    ],
    buttons: [!$("readings").hidden && event.attr !== "id" && button("Plot", inPlot, {"aria-label": `Plot the time around ${timeOf(ts)}`})],
  });
}

function pastOf({events, actions, next}) {
  const actionRow = (action) => row({
    key: `${action.at}`, head: [element("time", {}, timeOf(action.at)), decided({...action, at: null})], facts: [scopeOf(action)],
  });
  const rows = [...events.map((each) => [each.ts, episodeRow(each)]), ...actions.map((each) => [each.at, actionRow(each)])];
  return card(
    "episodes", "History",
    list(rows.sort(([a], [b]) => b - a).map(([, made]) => made)),
    !rows.length && nothing("No violation, fix or action is on record."),
    (next !== null || actions.length >= wantedPast) && more(wantedPast, () => (wantedPast += PAST_AT_ONCE), "Show earlier"),
  );
}
