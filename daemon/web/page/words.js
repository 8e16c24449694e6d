// Values, times and events in words.

import {now} from "./server.js";

const LONGEST_TEXT = 300, DAY_S = 86400;
const UNITS = [[DAY_S, "d"], [3600, "h"], [60, "min"], [1, "s"]];

const spelledOut = (text) => text.replace(/\p{C}/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);

/** Spells out the characters that would hide text or turn it round. */
export function plain(text, longest = LONGEST_TEXT) {
  return spelledOut(text.length > longest ? `${text.slice(0, longest)}…` : text);
}

export const plainLines = (text) => text.replaceAll("\t", "  ").split(/\r?\n/).map(spelledOut).join("\n");

export const sentence = (text) =>
  plain(text, 2000).replace(/^(?!starclean)./, (first) => first.toUpperCase()).replace(/([^.?])$/, "$1.");

export const count = (n, one, many = `${one}s`) => `${n.toLocaleString("en")} ${n === 1 ? one : many}`;

export const total = (counts = {}) => Object.values(counts).reduce((sum, n) => sum + n, 0);

export function valueOf(value) {
  if (value === null || value === undefined) return "missing";
  if (typeof value === "string") return plain(JSON.stringify(value));
  return `${typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(12)) : value}`;
}

export const withUnit = (value, unit) => valueOf(value) + (unit && value !== null ? ` ${plain(unit, 12)}` : "");

// Swedish has the order of ISO 8601.
export const dateOf = (s) => new Date(s * 1000).toLocaleDateString("sv");
export const clockOf = (s, timeStyle = "short") => new Date(s * 1000).toLocaleTimeString("sv", {timeStyle});
export const timeOf = (s, style) => (dateOf(s) === dateOf(now()) ? "" : `${dateOf(s)} `) + clockOf(s, style);

export function lengthOf(seconds) {
  const [size, unit] = UNITS.find(([each]) => seconds >= 2 * each) ?? UNITS.at(-1);
  return `${Math.max(Math.round(seconds / size), 0)} ${unit}`;
}

export function ago(s) {
  const age = now() - s;
  if (age < -120) return `${lengthOf(-age)} ahead`;
  return age < 120 ? "just now" : `${lengthOf(age)} ago`;
}

export const deviceOf = (event) => event.subject ?? event.vertex ?? event.edge.src;

export const rulesOf = (event) => plain((event.rules ?? [event.rule]).join(", "));

/** What an event has found, without its device and its rule. */
export function finding(event) {
  if (event.edge) {
    const edge = plain(`-[${event.edge.label}]-> ${event.edge.dst}`);
    if (event.type === "fix") return `${edge} should be there`;
    return `${edge} is expected from ${timeOf(event.from)} to ${timeOf(event.until)}`;
  }
  if (event.attr) {
    if (event.attr === "id") return `the same as ${plain(event.new)}`;
    if (event.new === null) return `${plain(event.attr)} should be removed; it is ${valueOf(event.old)}`;
    return `${plain(event.attr)} should be ${valueOf(event.new)}, not ${valueOf(event.old)}`;
  }
  const own = Object.entries(event.values).filter(([name]) => !name.endsWith(".id"));
  const bare = (name) => (name.includes("]-") ? name : name.replace(/[^.(]*\./, "")); // a path needs its variables
  const parts = own.map(([name, value]) => `${plain(bare(name))} was ${valueOf(value)}`);
  const partners = event.agree + event.disagree;
  if (partners === 1 && !Object.keys(event.values).length) return "an edge was missing, or unwanted";
  if (partners > 1 || !parts.length) parts.push(`disagreed with ${event.disagree} of ${partners}`);
  return parts.join("; ");
}

const VERBS = {
  mute: "Muted", unmute: "Unmuted", ack: "Acknowledged", unack: "Acknowledgement taken back",
  accept: "Fix accepted", reject: "Fix rejected", undo: "Decision taken back",
};

/** Who has decided what, until when, and why. */
export function decided({action, who, at, until, note}) {
  const when = until ? ` until ${timeOf(until)}` : at ? ` at ${timeOf(at)}` : "";
  return `${VERBS[action]} by ${plain(who)}${when}${note ? `: ${plain(note, 1000)}` : ""}`;
}

/** What a decision is for, besides its device. */
export function scopeOf(decision) {
  const {action, vertex, rule, behind, attr} = decision;
  if (attr) return action === "undo" ? plain(attr) : `${plain(attr)} from ${valueOf(decision.old)} to ${valueOf(decision.new)}`;
  return `${rule ? plain(rule) : "all rules"}${behind ? ", and all behind it" : vertex ? "" : ", on all devices"}`;
}
