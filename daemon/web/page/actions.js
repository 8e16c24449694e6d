// The buttons that mute, acknowledge and decide on fixes, and the dialog that they open.

import {redraw} from "./address.js";
import {$, button, element, show} from "./dom.js";
import {send} from "./server.js";
import {openLogin, renewSession, session} from "./session.js";
import {count, plain, scopeOf, sentence, valueOf} from "./words.js";

const TOAST_MS = 7000;
const DURATIONS = [
  ["30m", "30 minutes", 1800], ["2h", "2 hours", 7200], ["8h", "8 hours", 28800], ["1d", "1 day", 86400],
  ["7d", "1 week", 604800], ["30d", "30 days", 2592000], ["365d", "1 year", 31536000],
];

let requestOf = null, isSending = false, toastTimer = 0;

/** One word for a POSIX shell. */
function quoted(text) {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  if (!/\p{C}/u.test(text)) return `'${text.replaceAll("'", "'\\''")}'`;
  const bytes = (c) => [...new TextEncoder().encode(c)].map((byte) => `\\x${byte.toString(16).padStart(2, 0)}`).join("");
  return `$'${text.replace(/[\p{C}'\\]/gu, bytes)}'`;
}

function commandFor({action, vertex, attr, rule, behind, for_s, note}) {
  const names = [vertex, attr].filter(Boolean), options = [];
  if (for_s) options.push("--for", DURATIONS.find((each) => each[2] === for_s)[0]);
  if (rule) options.push("--rule", rule);
  if (behind) options.push("--behind");
  if (note) options.push("--note", note);
  const rest = names.some((name) => name.startsWith("-")) ? [...options, "--", ...names] : [...names, ...options];
  return ["starclean", ...(action === "unack" ? ["ack", "--undo"] : [action]), ...rest].map(quoted).join(" ");
}

function open({title, effect, verb, fields = [], request}) {
  requestOf = () => ({...request(), note: $("note").value.trim()});
  [$("action-title").textContent, $("action-effect").textContent, $("confirm").textContent] = [title, effect, verb];
  $("action-fields").replaceChildren(...fields.filter(Boolean));
  $("note").value = "";
  show($("refusal"));
  $("action").showModal();
}

async function refuse(error, request) {
  const needsRight = error.status === 401 || error.status === 403;
  if (needsRight) await renewSession().catch(() => {});
  show($("refusal"), element(
    "div", {class: "notice bad"},
    element("p", {}, element("strong", {}, error.status ? "That was refused. " : "That may not have been done. "), sentence(error.message)),
    error.status !== 400 && [element("p", {}, "On the box, this command does it:"), element("pre", {}, commandFor(request))],
    needsRight && session?.has_users && button(session.who ? "Log in as another" : "Log in", openLogin),
  ));
}

$("action-cancel").onclick = () => $("action").close();
$("action-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (isSending) return;
  const request = requestOf();
  isSending = true;
  try {
    const reply = await send("actions", request);
    $("action").close();
    $("toast").textContent = reply.decision.until ? `Muted ${muted(reply.decision)}.` : plain(reply.text, 1000);
    clearTimeout(toastTimer);
    toastTimer = setTimeout(() => ($("toast").textContent = ""), TOAST_MS);
  } catch (error) {
    await refuse(error, request);
  }
  isSending = false;
  redraw();
});

// The daemon's own sentence has the end in UTC, and the page has local times.
function muted(decision) {
  const length = DURATIONS.find((each) => Math.abs(each[2] - decision.until + decision.at) < 1)[1];
  return `${plain(decision.vertex ?? decision.rule)} for ${length}`;
}

/** A button and the one that takes it back have the same `key`, so the focus stays. */
const opener = (key, label, subject, dialog) =>
  button(label, () => open(dialog()), {key, "aria-label": `${label} ${subject}`});

const choice = (attributes, label) => element("label", {class: "choice"}, element("input", attributes), label);

/** `behind` is how many lie behind the device, and `isCause` whether they are what the alarm is about. */
export function muteButton({vertex, rule, behind = 0, isCause = false}, label = "Mute") {
  const name = vertex ? plain(vertex) : `the rule ${plain(rule)}`;
  return opener("mute", label, name, () => ({
    title: `Mute ${name}`,
    effect: "Nobody is told of its violations for this long. They are still found, and fixes still apply.",
    verb: "Mute",
    fields: [
      element("label", {}, "For", element(
        "select", {id: "duration"},
        DURATIONS.map(([short, long, value]) => element("option", {value, selected: short === "2h"}, long)),
      )),
      vertex && rule && element(
        "fieldset", {}, element("legend", {}, "Rules"),
        choice({type: "radio", name: "rules", checked: true}, `Only ${plain(rule)}`),
        choice({type: "radio", name: "rules", id: "all-rules"}, "All rules"),
      ),
      behind && choice({type: "checkbox", id: "behind", checked: isCause}, "Also all that lies behind it"),
    ],
    request: () => ({
      action: "mute", vertex, rule: $("all-rules")?.checked ? undefined : rule,
      behind: $("behind")?.checked ?? false, for_s: Number($("duration").value),
    }),
  }));
}

export function ackButton({vertex, rule, seq, members}) {
  return opener("ack", "Acknowledge", plain(vertex), () => ({
    title: `Acknowledge ${plain(vertex)}`,
    effect: `This says that you know of ${members ? `these ${count(members, "violation")}` : "this violation"} of ${plain(rule)}. ${members ? "Devices that join them later are shown here again, but not told." : "A new one is told as usual."}`,
    verb: "Acknowledge",
    request: () => ({action: "ack", vertex, rule, seq}),
  }));
}

const ENDINGS = {
  mute: ["unmute", "Unmute", "People are told of its violations again."],
  ack: ["unack", "Take back", "It counts as unanswered again."],
  accept: ["undo", "Undo", "The value is no longer ground truth, and the rules judge it again."],
  reject: ["undo", "Undo", "The rules may fix this value again."],
};

/** It ends the whole decision, which can be for more than the row that it is in. */
export function endButton(decision) {
  const {vertex, rule, attr} = decision, [action, label, effect] = ENDINGS[decision.action];
  const name = vertex ? plain(vertex) : `the rule ${plain(rule)}`;
  return opener(decision.action, label, name, () => ({
    title: action === "unack" ? `Take back the acknowledgement of ${name}` : `${label} ${name}`,
    effect: `This is for ${scopeOf(decision)}. ${effect}`,
    verb: label,
    request: () => ({action, vertex, rule, attr}),
  }));
}

/** A reading's fix changes with each message, so rejecting it is for whichever stands by then. */
export function fixButtons(fix, readings) {
  const {vertex, attr, seq} = fix, isReading = readings.includes(attr);
  if (!attr || attr === "id" || fix.rules.includes("truth")) return [];
  const name = `the fix of ${plain(attr)} of ${plain(vertex)}`;
  return [
    !isReading && fix.new !== null && opener("accept", "Accept", name, () => ({
      title: `Accept ${name}`,
      effect: `${valueOf(fix.new)} becomes ground truth, in place of the reported ${valueOf(fix.old)}. You can undo this.`,
      verb: "Accept",
      request: () => ({action: "accept", vertex, attr, seq}),
    })),
    opener("reject", "Reject", name, () => ({
      title: `Reject ${name}`,
      effect: isReading
        ? "The device’s present reading stays as it was reported. Its next one is judged afresh, and may be replaced again. If the device is right for good, change the rule."
        : `It stays ${valueOf(fix.old)}, as it was reported. If another value is reported, that is judged afresh.`,
      verb: "Reject",
      request: () => ({action: "reject", vertex, attr, seq: isReading ? undefined : seq}),
    })),
  ];
}
