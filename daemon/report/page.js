// Fills the page: the totals, the two tables, the filter and the list of plots.

const ROWS_AT_ONCE = 100, MOST_PRINTED_PLOTS = 50;
const MEANINGS = [
  "No rule found fault with these readings.",
  "These were replaced by a clean value, or left blank.",
  "These broke a rule, and keep their value.",
  "Another reading of the same time took their place.",
  "These cells were empty.",
  "These cells were empty, and were given a value.",
];

const overview = JSON.parse($("overview").textContent);
const clock = new Clock(overview.offsets);
const occurring = [...MARKS.keys()].filter((mark) => mark <= SUSPECT || overview.marks[mark]);
const faults = occurring.filter((mark) => mark !== GOOD);
const rows = overview.series.map((row, rank) => ({
  ...row, rank, words: [row.sensor, row.quantity, ...row.rules.map(([name]) => name)].join("\n").toLowerCase(),
}));
const plots = rows.slice(0, overview.plotCount).map((row) => new Plot(row, row.rank, clock));
let wantedRows = ROWS_AT_ONCE;

function key(shape) {
  const canvas = element("canvas", {className: "key"});
  stamp(penFor(canvas, 18, 14), shape, [[9, 7]]);
  return canvas;
}

function showKeys() {
  $("totals").replaceChildren(...occurring.map((mark) => element(
    "div", {},
    element("dt", {}, key(MARKS[mark]), capital(MARKS[mark])),
    element("dd", {className: "count"}, grouped(overview.marks[mark])),
    element("dd", {className: "quiet"}, MEANINGS[mark]),
  )));
  const legend = [
    ["good", "Clean values"], ["reported", "As reported"], ["fixed", "Fixed reading"], ["replacement", "Its replacement"],
    ...faults.slice(1).map((mark) => [MARKS[mark], capital(MARKS[mark])]), ["stray", "Good, but off the scale"],
  ];
  $("legend").replaceChildren(...legend.map(([shape, text]) => element("span", {}, key(shape), text)));
}

/** Makes a row of a table: some names, some numbers, and then a remark. */
function tableRow(tag, names, numbers, remark) {
  const cell = (content, className = "") => element(tag, {className}, content);
  const figures = numbers.map((number) => cell(isNumber(number) ? grouped(number) : number, "number"));
  return element("tr", {}, ...names.map((name) => cell(name)), ...figures, cell(remark));
}

function seriesRow({sensor, quantity, marks, rules, moreRules, rank}) {
  const name = plots[rank] ? element("a", {href: `#plot-${rank}`}, sensor) : sensor;
  const numbers = [readingsIn(marks), flaggedShare(marks), ...faults.map((mark) => marks[mark])];
  const listed = rules.map(([rule, count]) => `${rule} (${grouped(count)})`).join(", ");
  return tableRow("td", [name, quantity], numbers, moreRules ? `${listed} and ${grouped(moreRules)} more` : listed);
}

function showSeries() {
  const words = $("filter").value.toLowerCase().split(/\s+/), onlyFlagged = $("only-flagged").checked;
  const fitting = rows.filter((row) =>
    words.every((word) => row.words.includes(word)) && (!onlyFlagged || flaggedIn(row.marks)));
  $("series").tBodies[0].replaceChildren(...fitting.slice(0, wantedRows).map(seriesRow));
  $("more").hidden = fitting.length <= wantedRows;
  const all = grouped(overview.seriesCount);
  $("series-note").textContent = [
    "A series is one quantity of one sensor. A reading is flagged if it is fixed or suspect.",
    rows.length < overview.seriesCount
      ? `Only the worst ${grouped(rows.length)} of the ${all} series are listed, but the totals count them all.`
      : `There ${rows.length === 1 ? "is" : "are"} ${all} series.`,
    ...fitting.length < rows.length ? [`The filter leaves ${grouped(fitting.length)}.`] : [],
  ].join(" ");
  const ranks = new Set(fitting.map((row) => row.rank));
  for (const plot of plots) plot.figure.hidden = !ranks.has(plot.rank);
}

function showRules() {
  const {rows: rules, more, unused} = overview.rules;
  const marks = faults.filter((mark) => mark <= SUSPECT || rules.some((rule) => rule.marks[mark]));
  const headings = [...marks.map((mark) => capital(MARKS[mark])), "Series"];
  const remark = rules.some((rule) => rule.sentence) ? "About the rule" : "";
  $("rules").hidden = !rules.length;
  $("rules").tHead.append(tableRow("th", ["Rule"], headings, remark));
  $("rules").tBodies[0].append(...rules.map((rule) =>
    tableRow("td", [rule.name], [...marks.map((mark) => rule.marks[mark]), rule.series], rule.sentence)));
  $("rules-note").textContent = [
    rules.length ? "A reading that breaks several rules counts for each of them." : "No rule marked a reading.",
    more && `${some(more, "more rule")} marked readings too.`,
    rules.length && unused && `${some(unused, "other rule")} marked no reading.`,
  ].filter(Boolean).join(" ");
}

function showPlots() {
  if (plots.length < overview.seriesCount) {
    $("plots-note").textContent = `Only the worst ${grouped(plots.length)} of the ` +
      `${grouped(overview.seriesCount)} series are plotted. To see another, clean a file that has fewer sensors.`;
  }
  $("plots").append(...plots.map((plot) => plot.figure));
  const byFigure = new Map(plots.map((plot) => [plot.figure, plot]));
  const watcher = new IntersectionObserver((changes) => {
    for (const {target, isIntersecting} of changes) byFigure.get(target)[isIntersecting ? "draw" : "release"]();
  }, {rootMargin: "400px"});
  for (const plot of plots) watcher.observe(plot.figure);
}

function redraw() {
  showKeys();
  for (const plot of plots) if (plot.series && !plot.figure.hidden) plot.draw();
}

$("headline").textContent = overview.headline;
if (rows.length) {
  const [first, last] = overview.span.map((time) => clock.text(time));
  $("span").textContent = `The readings run from ${first} to ${last}. All times are in ${overview.zone}.`;
  $("findings").hidden = false;
  const headings = ["Readings", "Flagged", ...faults.map((mark) => capital(MARKS[mark]))];
  $("series").tHead.append(tableRow("th", ["Sensor", "Quantity"], headings, "Rules"));
  showKeys();
  showSeries();
  showRules();
  showPlots();

  $("filter").oninput = $("only-flagged").oninput = () => {
    wantedRows = ROWS_AT_ONCE;
    showSeries();
  };
  $("more").onclick = () => {
    wantedRows *= 2;
    showSeries();
  };
  addEventListener("resize", redraw);
  matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", redraw);
  addEventListener("beforeprint", () => {
    plots.filter((plot) => !plot.figure.hidden).forEach((plot, index) => {
      if (index < MOST_PRINTED_PLOTS) plot.draw();
      else plot.note.textContent = `Only the first ${MOST_PRINTED_PLOTS} plots are printed. Use the filter to print this one.`;
    });
  });
}
