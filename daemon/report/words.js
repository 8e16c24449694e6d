// The marks, numbers in words, and elements. Users' text only ever becomes text nodes.

const MARKS = ["good", "fixed", "suspect", "late", "missing", "filled"];
const [GOOD, FIXED, SUSPECT, LATE, MISSING, FILLED] = MARKS.keys();

const $ = (id) => document.getElementById(id);
const GROUPED = new Intl.NumberFormat("en");
const grouped = (count) => GROUPED.format(count);
const some = (count, one, many = `${one}s`) => `${grouped(count)} ${count === 1 ? one : many}`;
const capital = (word) => word[0].toUpperCase() + word.slice(1);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const cellsIn = (marks) => marks.reduce((sum, count) => sum + count);
const readingsIn = (marks) => cellsIn(marks) - marks[MISSING] - marks[FILLED];
const flaggedIn = (marks) => marks[FIXED] + marks[SUSPECT];

function flaggedShare(marks) {
  const share = 100 * flaggedIn(marks) / readingsIn(marks);
  if (!share) return "0%";
  return share < 0.1 ? "<0.1%" : share > 99.9 && share < 100 ? ">99.9%" : `${share.toFixed(1)}%`;
}

function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}
