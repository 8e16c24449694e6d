// Users' text only ever becomes text nodes. The address after # holds the filters and the vertex.

import {draw} from "./drawing.js";

const POLL_MS = 2000, ROWS_AT_ONCE = 100, LONGEST_CELL = 300;
const FILTERS = ["type", "rule", "search"];
const KINDS = {violation: "violations", fix: "fixes", prediction: "predictions"};
const $ = (id) => document.getElementById(id);
const choices = () => new URLSearchParams(location.hash.slice(1));

let wantedRows = ROWS_AT_ONCE, lastStatus = null, shown = {};
const turns = {list: 0, vertex: 0}; // an answer to an earlier question is dropped

async function ask(name, parameters = {}) {
  const answer = await fetch(`api/${name}?${new URLSearchParams(parameters)}`);
  // A 64-bit integer would be rounded, and so shown wrong.
  const exact = (_, value, context) =>
    Number.isInteger(value) && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source)
      ? BigInt(context.source)
      : value;
  const content = JSON.parse(await answer.text(), exact);
  if (!answer.ok) throw new Error(content.error);
  return content;
}

function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

/** Spells out the characters that would hide text or turn it round. */
function plain(text) {
  const cut = text.length > LONGEST_CELL ? `${text.slice(0, LONGEST_CELL)}…` : text;
  return cut.replace(/\p{C}/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
}

function linkWith(changes) {
  const all = Object.entries({...Object.fromEntries(choices()), ...changes});
  return `#${new URLSearchParams(all.filter(([, value]) => value))}`;
}

const linkTo = (vertex) => linkWith({vertex});
const count = (n, one, many) => `${n.toLocaleString()} ${n === 1 ? one : many}`;
const valueOf = (v) => (v === null ? "missing" : typeof v === "string" ? JSON.stringify(v) : `${v}`);

// Swedish has the order of ISO 8601.
const timeOf = (s) => new Date(s * 1000).toLocaleString("sv", {dateStyle: "short", timeStyle: "short"});

function what(event) {
  if (event.edge) {
    const edge = `-[${event.edge.label}]-> ${event.edge.dst}`;
    if (event.type === "fix") return `${edge} should be there`;
    return `${edge} is expected from ${timeOf(event.from)} to ${timeOf(event.until)}`;
  }
  if (event.type === "fix") {
    if (event.attr === "id") return `the same as ${event.new}`;
    if (event.new === null) return `${event.attr} should be removed; it is ${valueOf(event.old)}`;
    return `${event.attr} should be ${valueOf(event.new)}, not ${valueOf(event.old)}`;
  }
  const own = Object.entries(event.values).filter(([name]) => !name.endsWith(".id"));
  const bare = (name) => (name.includes("]-") ? name : name.replace(/[^.(]*\./, "")); // a path needs its variables
  const parts = own.map(([name, value]) => `${bare(name)} was ${valueOf(value)}`);
  const partners = event.agree + event.disagree;
  if (partners === 1 && !Object.keys(event.values).length) return "an edge was missing, or unwanted";
  if (partners > 1 || !parts.length) parts.push(`disagreed with ${event.disagree} of ${partners}`);
  return parts.join("; ");
}

function row(event) {
  const vertex = event.subject ?? event.vertex ?? event.edge.src;
  const rules = [plain((event.rules ?? [event.rule]).join(", "))], found = plain(what(event));
  // The default severity goes without saying, and an event from an older store has none.
  if (["info", "critical"].includes(event.severity)) {
    rules.push(" ", element("span", {className: `severity ${event.severity}`}, event.severity));
  }
  const said = event.message
    ? [element("div", {className: "message"}, plain(event.message)), element("div", {className: "quiet"}, found)]
    : [found];
  return element(
    "tr",
    {className: vertex === choices().get("vertex") ? "chosen" : ""},
    element("td", {}, element("a", {href: linkTo(vertex)}, plain(vertex))),
    ...[rules, said, [timeOf(event.ts)]].map((content) => element("td", {}, ...content)),
  );
}

/** Redrawing what has not changed would take away the reader's selection and focus. */
function isNew(part, content) {
  const before = shown[part];
  shown[part] = JSON.stringify(content, (_, value) => (typeof value === "bigint" ? `${value}` : value));
  return shown[part] !== before;
}

async function showList() {
  const turn = ++turns.list, events = [];
  const filters = Object.fromEntries(FILTERS.map((name) => [name, choices().get(name) ?? ""]));
  filters.type = $("type").value;
  let after = "";
  while (after !== null && events.length < wantedRows) {
    const page = await ask("state", {...filters, after, limit: Math.min(wantedRows - events.length, 1000)});
    if (turn !== turns.list) return;
    events.push(...page.events);
    after = page.next;
  }
  if (isNew("list", [events, location.hash])) $("rows").replaceChildren(...events.map(row));
  $("more").hidden = after === null;
  $("none").hidden = events.length > 0;
  const kind = KINDS[filters.type];
  $("none").textContent = filters.rule || filters.search ? `No ${kind} match.` : `There are no ${kind}.`;
}

async function showVertex() {
  const turn = ++turns.vertex, vertex = choices().get("vertex");
  const found = vertex && (await ask("explain", {vertex}).catch((error) => ({
    account: [[plain(vertex), `It cannot be shown: ${error.message}.`]],
  })));
  if (turn !== turns.vertex || !isNew("vertex", [found && {...found, seq: 0}, location.hash])) return;
  $("hint").hidden = Boolean(found);
  $("figure").hidden = !found?.vertices;
  if (found?.vertices) $("cut").textContent = draw($("graph"), found, linkTo, plain) ? "" : " · some neighbours are left out";
  $("account").replaceChildren(...(found?.account ?? []).flatMap(([heading, ...lines]) => [
    element("h2", {}, heading),
    ...lines.map((line) => element("p", {className: line.startsWith("  ") ? "inner" : ""}, line.trim())),
  ]));
}

function showFilters() {
  const chosen = choices(), type = Object.hasOwn(KINDS, chosen.get("type")) ? chosen.get("type") : "violation";
  const rule = chosen.get("rule") ?? "", counts = lastStatus?.[KINDS[type]];
  const rules = new Map([...(rule ? [[rule, 0]] : []), ...Object.entries(counts ?? {})]);
  if (document.activeElement !== $("rule") && isNew("rules", [...rules])) {
    $("rule").replaceChildren(
      element("option", {value: ""}, "All"),
      ...[...rules.keys()].sort().map((name) =>
        element("option", {value: name}, `${plain(name)} (${rules.get(name).toLocaleString()})`)),
    );
  }
  [$("type").value, $("rule").value] = [type, rule];
  if (document.activeElement !== $("search")) $("search").value = chosen.get("search") ?? "";
}

function showHealth(problems) {
  $("health").textContent = problems.map(plain).join("; ") || "Taking updates";
  $("health").className = problems.length ? "bad" : "";
}

async function refresh() {
  try {
    const status = (lastStatus = await ask("status"));
    showHealth(status.problems);
    if (status.seq === undefined) return;
    const total = (counts) => Object.values(counts).reduce((sum, n) => sum + n, 0);
    $("totals").textContent = [
      count(total(status.violations), "violation", "violations"),
      count(total(status.fixes), "fix", "fixes"),
      ...(total(status.predictions) ? [count(total(status.predictions), "prediction", "predictions")] : []),
      `${count(status.updates_applied, "update", "updates")} since the start`,
    ].join(" · ");
    showFilters();
    await Promise.all([showList(), showVertex()]);
  } catch (error) {
    const cause = error instanceof TypeError ? "starclean does not answer" : error.message;
    showHealth([`${cause}; what is shown may be out of date`]);
  }
}

async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, POLL_MS);
}

for (const name of FILTERS) {
  $(name).addEventListener("input", () => {
    wantedRows = ROWS_AT_ONCE;
    history.replaceState(null, "", linkWith({[name]: $(name).value}));
    refresh();
  });
}
$("filters").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = linkTo($("search").value);
});
$("more").addEventListener("click", () => {
  wantedRows += ROWS_AT_ONCE;
  refresh();
});
addEventListener("hashchange", async () => {
  await refresh();
  $("detail").scrollTo(0, 0);
  scrollTo(0, 0); // on a narrow screen, the vertex is above the list
});
poll();
