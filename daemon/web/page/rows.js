// The rows of alarms, fixes and decisions, which several views have.

import {ackButton, endButton, fixButtons, muteButton} from "./actions.js";
import {deviceLink, linkTo, placeLink, redraw} from "./address.js";
import {button, element} from "./dom.js";
import {ask} from "./server.js";
import {count, decided, deviceOf, finding, plain, rulesOf, scopeOf, timeOf} from "./words.js";

const MEMBERS_AT_ONCE = 20, MOST_ROWS = 2000;

const wantedMembers = new Map(); // of the causes that are open

const keyOf = (alarm) => JSON.stringify([alarm.rule, alarm.vertex]);
const stateOf = (alarm) => (alarm.mute ? "muted" : alarm.ack ? "acknowledged" : alarm.severity);

export const badge = (state) => element("span", {class: `badge ${state}`}, state === "ok" ? "OK" : state);
export const list = (rows) => element("ul", {class: "rows"}, rows);
export const nothing = (text) => element("p", {class: "quiet padded none"}, text);
export const ruleLink = (rule) => element("a", {href: linkTo({view: "rules", rule})}, plain(rule));

export function dotted(...parts) {
  const given = parts.flat().filter(Boolean);
  return given.map((part, at) => [at > 0 && (given[at - 1].classList?.contains("badge") ? " " : " · "), part]);
}

/** A button for more rows, or else a word that there can be no more. */
export function more(shown, grow, label = "Show more") {
  const content = shown < MOST_ROWS ? button(label, () => (grow(), redraw())) : "Use the filters to see the rest.";
  return element("p", {class: "padded more quiet"}, content);
}

export function row({key, kind = "", head, facts = [], notes = [], buttons = [], below}) {
  return element(
    "li", {key, class: kind},
    element(
      "div", {class: "text"},
      element("p", {class: "head"}, head),
      element("p", {class: "quiet facts"}, dotted(facts)),
      notes.filter(Boolean).map((note) => element("p", {class: "note"}, note)),
    ),
    element("div", {class: "buttons"}, buttons),
    below,
  );
}

/** Gives each cause that is open the violations that it stands for. */
export function withMembers(alarms) {
  return Promise.all(alarms.map(async (alarm) => {
    const {rule, vertex} = alarm, limit = alarm.behind && wantedMembers.get(keyOf(alarm));
    return limit ? {...alarm, opened: await ask("page/members", {rule, vertex, limit})} : alarm;
  }));
}

function membersOf(alarm) {
  const key = keyOf(alarm), {opened} = alarm;
  const toggle = () => {
    if (!wantedMembers.delete(key)) wantedMembers.set(key, MEMBERS_AT_ONCE);
    redraw();
  };
  const grow = () => wantedMembers.set(key, Math.min(2 * opened.members.length, MOST_ROWS));
  return element(
    "div", {class: "members"},
    button(count(alarm.members, "device"), toggle, {class: "toggle", "aria-expanded": `${Boolean(opened)}`}),
    opened && list(opened.members.map(memberRow)),
    opened && opened.count > opened.members.length && more(opened.members.length, grow),
  );
}

function memberRow(member) {
  const {vertex, place, event, mute, ack} = member;
  const facts = dotted(place && placeLink(place), `since ${timeOf(event.ts)}`, (mute || ack) && stateOf(member));
  return element("li", {key: vertex}, deviceLink(vertex), element("span", {class: "quiet"}, facts));
}

export function alarmRow(alarm, {isNamed = true} = {}) {
  const {vertex, rule, event, place, cause, behind, members, mute, ack} = alarm;
  const message = event.message && plain(event.message, 1000);
  const what = behind
    ? `${members.toLocaleString("en")} of ${count(behind, "device")} behind it break${members === 1 ? "s" : ""} ${plain(rule)}`
    : message || finding(event);
  return row({
    key: keyOf(alarm),
    kind: `alarm ${stateOf(alarm)}`,
    head: [isNamed && [deviceLink(vertex), ": "], element("span", {class: "what"}, what)],
    facts: [
      badge(alarm.severity), ruleLink(rule), isNamed && place && placeLink(place), `since ${timeOf(event.ts)}`,
      alarm.falling_silent > 0 && `${alarm.falling_silent.toLocaleString("en")} more falling silent`,
      cause && element("span", {}, "with the others behind ", deviceLink(cause)),
      !mute && !ack && alarm.quiet_count && `${alarm.quiet_count.toLocaleString("en")} muted or acknowledged`,
    ],
    notes: [mute && decided(mute), ack && decided(ack)],
    buttons: [
      ack ? endButton(ack) : !mute && ackButton(alarm),
      mute ? endButton(mute) : muteButton({vertex, rule, behind, isCause: behind > 0}),
    ],
    below: behind > 0 && membersOf(alarm),
  });
}

/** A fix, a prediction, or a violation that no alarm has. With no `readings`, it has no buttons. */
export function eventRow(event, readings, {isNamed = true} = {}) {
  const since = readings && event.ts && `${readings.includes(event.attr) ? "at" : "since"} ${timeOf(event.ts)}`;
  return row({
    key: JSON.stringify([event.rule, deviceOf(event), event.attr, event.edge, event.from]),
    head: [isNamed && [deviceLink(deviceOf(event)), ": "], element("span", {class: "what"}, finding(event))],
    facts: [rulesOf(event), event.message && plain(event.message), since],
    buttons: readings ? fixButtons(event, readings) : [],
  });
}

export function decisionRow(decision, {isNamed = true} = {}) {
  const {action, vertex, rule, attr} = decision;
  return row({
    key: JSON.stringify([action, vertex, rule, attr]),
    head: [isNamed && vertex && [deviceLink(vertex), ": "], scopeOf(decision)],
    facts: [decided(decision)],
    buttons: [endButton(decision)],
  });
}
