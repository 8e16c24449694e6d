// The running rules, and the box in which a rule is tried.

import {endButton, muteButton} from "./actions.js";
import {choices, linkTo} from "./address.js";
import {$, button, card, element, show} from "./dom.js";
import {badge, dotted, eventRow, list, nothing} from "./rows.js";
import {ask, send} from "./server.js";
import {count, decided, plain, plainLines, sentence} from "./words.js";

const KINDS = {violation: ["violations", "Violations"], fix: ["fixes", "Fixes"], prediction: ["predictions", "Predictions"]};

let isTrying = false;

const notice = (kind, text) => element("p", {class: `notice ${kind}`}, sentence(text));

export async function load() {
  const {rules, warnings} = await ask("page/rules"), chosen = choices().rule;
  const shown = rules.filter((rule) => !chosen || rule.name === chosen);
  const all = element("a", {href: linkTo({view: "rules"}), class: "aside"}, `Show all ${rules.length.toLocaleString("en")}`);
  return () => show($("rule-list"), card(
    "running", chosen ? ["One rule", all] : count(rules.length, "rule"),
    warnings.length > 0 && element("div", {class: "padded"}, warnings.map((text) => notice("warning", text))),
    list(shown.map(ruleRow)),
    !shown.length && nothing(`The rule ${plain(chosen ?? "")} does not run.`),
  ));
}

function ruleRow(rule) {
  const {name, severity, text, source, warnings, mute} = rule;
  const counts = Object.entries(KINDS).map(([type, [plural]]) =>
    rule[plural] > 0 && element("a", {href: linkTo({rule: name, type})}, count(rule[plural], type, plural)));
  const copy = () => {
    $("trial-text").value = text;
    $("trial-text").focus();
  };
  return element(
    "li", {key: name, class: "rule"},
    element(
      "div", {class: "text"},
      element("h3", {}, plain(name)),
      element("p", {class: "quiet facts"}, dotted(severity && badge(severity), counts.some(Boolean) ? counts : "nothing found", plain(source))),
      mute && element("p", {class: "note"}, decided(mute)),
    ),
    element(
      "div", {class: "buttons"},
      button("Try a change", copy, {"aria-label": `Try a change to ${plain(name)}`}),
      mute ? endButton(mute) : severity && muteButton({rule: name}),
    ),
    element("pre", {}, plainLines(text)),
    warnings.map((each) => notice("warning", each)),
  );
}

/** Puts the caret where the parser has stopped. */
function pointAt(line, column) {
  const lines = $("trial-text").value.split("\n"), before = lines.slice(0, line - 1).map((each) => `${each}\n`).join("");
  const at = before.length + [...(lines[line - 1] ?? "")].slice(0, column - 1).join("").length;
  $("trial-text").focus();
  $("trial-text").setSelectionRange(at, at + 1);
}

function showFault(fault) {
  const [, line, column, cause, rest] = fault.match(/^trial:(\d+):(\d+): (.*)\n([^]*)/) ?? [];
  $("trial-state").textContent = line ? `Line ${line}, column ${column}: ${cause}` : "There is no result.";
  const content = line ? element("pre", {class: "notice bad unwrapped"}, rest) : notice("bad", fault.replace(/^trial: /, ""));
  show($("trial-outcome"), element("div", {class: "padded"}, content));
  if (line) pointAt(Number(line), Number(column));
}

function showOutcome({counts, first, warnings, notes, seconds}) {
  const figures = Object.entries(KINDS).filter(([type]) => type !== "prediction" || counts[type]);
  const found = figures.map(([type, [plural]]) => count(counts[type] ?? 0, type, plural));
  $("trial-state").textContent = `${found.join(", ")}, in ${seconds.toFixed(1)} s`;
  show(
    $("trial-outcome"),
    warnings.length + notes.length > 0 && element("div", {class: "padded"}, warnings.map((text) => notice("warning", text)), notes.map((text) => notice("info", text))),
    Object.entries(KINDS).map(([type, [plural, heading]]) => first[type].length > 0 && [
      element("h3", {class: "padded"}, counts[type] > first[type].length ? `The first ${first[type].length} ${plural}` : heading),
      list(first[type].map((event) => eventRow(event))),
    ]),
  );
}

$("trial-text").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) $("trial-form").requestSubmit();
});
$("trial-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (isTrying) return;
  $("try").ariaDisabled = isTrying = true;
  $("trial-state").textContent = "Trying…";
  show($("trial-outcome"));
  const outcome = await send("page/trial", {text: $("trial-text").value}).catch((error) => ({fault: error.message}));
  $("try").ariaDisabled = isTrying = false;
  if (outcome.fault) showFault(outcome.fault);
  else showOutcome(outcome);
});
