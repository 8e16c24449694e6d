// The plot of one reading beside its peers. It is asked for apart from the rest, since it can take longer.

import {choices, choose, deviceLink} from "./address.js";
import {$, button, element, shape, show} from "./dom.js";
import {timeTicks, valueScale} from "./scales.js";
import {ask, now} from "./server.js";
import {ago, count, plain, sentence, timeOf, valueOf, withUnit} from "./words.js";

const SPANS = [["1 h", 3600], ["6 h", 21600], ["24 h", 86400], ["7 d", 604800], ["30 d", 2592000]];
const USUAL_SPAN_S = 86400, SHORTEST_SPAN_S = 10, SHORTEST_DRAG = 8;
const MARGIN = {top: 14, right: 16, bottom: 26}, DIGIT_WIDTH = 7;
const MARKS = {fixed: "replaced", suspect: "flagged", late: "came too late to be judged"};

let asked = {question: "", dueS: 0}, current = null, view = null, pointedTime = null, drag = null, fitsAll = false;
let firstSpan = null; // that of a device whose history is shorter than the usual span

export function clearPlot() {
  [asked, current, view, pointedTime, fitsAll, firstSpan] = [{question: "", dueS: 0}, null, null, null, false, null];
  for (const id of ["plot", "legend", "pointed"]) show($(id));
}

export async function showPlot(device, attr, unit) {
  const span = Number(choices().span) || firstSpan || USUAL_SPAN_S, until = Number(choices().until) || null;
  const parameters = {vertex: device.id, attr, span_s: span, until}, question = JSON.stringify(parameters);
  showBar(span, until);
  if (question === asked.question && now() < asked.dueS) return;
  const own = (asked = {question, dueS: Infinity}), startedS = now();
  const answer = await ask("page/plot", parameters).catch((error) => error);
  own.dueS = now() + Math.max(10 * (now() - startedS), Math.min(span / 4000, 60));
  if (own !== asked) return;
  if (firstSpan === null && span === USUAL_SPAN_S && answer.own?.count) {
    firstSpan = SPANS.map(([, s]) => s).find((s) => s === span || answer.own.times[0] > answer.until - s);
    if (firstSpan < span && !choices().span) return showPlot(device, attr, unit);
  }
  current = answer instanceof Error ? null : {...answer, device, attr, unit};
  if (current) draw();
  else showNothing(sentence(answer.message));
}

function showBar(span, until) {
  const move = (by) => {
    const end = Math.round((until ?? current?.until ?? now()) + by);
    choose({until: end < now() ? end : ""});
  };
  const spans = SPANS.map(([label, s]) => button(label, () => choose({span: s}), {"aria-pressed": `${s === span}`}));
  show(
    $("plot-bar"),
    element("div", {class: "segments", role: "group", "aria-label": "Span"}, spans),
    element(
      "div", {class: "segments", role: "group", "aria-label": "End"},
      button("Earlier", () => move(-span / 2)),
      button("Later", () => until && move(span / 2), {"aria-disabled": !until && "true"}),
      button("Now", () => choose({until: ""}), {"aria-pressed": `${!until}`}),
    ),
  );
}

function showNothing(text) {
  view = null;
  show($("plot"), element("p", {class: "quiet empty"}, text));
  show($("legend"));
  show($("pointed"));
}

function pathOf({times, values, gap_s}, x, y) {
  const step = (time, at) => {
    const place = `${x(time).toFixed(1)} ${y(values[at]).toFixed(1)}`;
    return at && time - times[at - 1] <= gap_s ? `L${place}` : `M${place}h0`; // so a lone reading is a dot
  };
  return times.map(step).join("");
}

function markOf({ts, value, clean, quality}, x, y, scale) {
  const [left, top] = [x(ts), y(value)], tip = value > scale.high ? -5 : 5;
  return [
    quality === "fixed" && clean !== null && [
      shape("path", {class: "drop", d: `M${left} ${top}V${y(clean)}`}),
      shape("circle", {class: "mark clean", cx: left, cy: y(clean), r: 2.5}),
    ],
    value > scale.high || value < scale.low
      ? shape("path", {class: `mark ${quality}`, d: `M${left - 4} ${top - tip / 2}h8l-4 ${1.4 * tip}z`})
      : shape("circle", {class: `mark ${quality}`, cx: left, cy: top, r: 2.5}),
  ];
}

/** Readings that were replaced would flatten all others, so the scale leaves out those far away. */
function scaleFor({own, peers}) {
  const replaced = new Set(own.marks.filter((mark) => mark.quality === "fixed").map((mark) => mark.value));
  const cleans = own.marks.map((mark) => mark.clean).filter((clean) => clean !== null);
  const ofPeers = peers.flatMap((peer) => peer.values).sort((a, b) => a - b), cut = Math.floor(ofPeers.length / 10);
  const core = [...own.values.filter((value) => !replaced.has(value)), ...cleans, ...ofPeers.slice(cut, ofPeers.length - cut)];
  const all = [...own.values, ...cleans, ...ofPeers], [low, high] = [Math.min(...core), Math.max(...core)];
  const near = all.filter((value) => value >= low - 2 * (high - low) && value <= high + 2 * (high - low));
  const hasStrays = high > low && near.length < all.length;
  return {...valueScale(hasStrays && !fitsAll ? near : all), hasStrays};
}

function draw() {
  const {own, peers, since, until, device, attr, kept_days} = current;
  if (!own.count && !peers.length) {
    const last = device.seen === null ? "" : ` The device was last seen ${ago(device.seen)}.`;
    return showNothing(kept_days ? `The history has no number for ${plain(attr)} in this span.${last}` : "No readings are kept, since history.days is 0.");
  }
  const {clientWidth: width, clientHeight: height} = $("plot"), scale = scaleFor(current);
  const left = 22 + DIGIT_WIDTH * Math.max(...scale.ticks.map((tick) => valueOf(tick).length));
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const x = (time) => left + ((time - since) / (until - since)) * (right - left);
  const y = (value) => bottom - Math.min(Math.max((value - scale.low) / (scale.high - scale.low), 0), 1) * (bottom - MARGIN.top);
  const timeAt = (at) => since + ((Math.min(Math.max(at, left), right) - left) / (right - left)) * (until - since);
  const label = `${count(own.count, "reading")} of ${plain(attr)} from ${timeOf(since)} to ${timeOf(until)}`;
  view = {x, y, timeAt, bottom};
  show($("plot"), shape(
    "svg", {width, height, role: "img", "aria-label": label},
    shape("g", {class: "axes"}, scale.ticks.map((tick) => [
      shape("path", {d: `M${left} ${Math.round(y(tick)) + 0.5}H${right}`}),
      shape("text", {x: left - 8, y: y(tick) + 4, "text-anchor": "end"}, valueOf(tick)),
    ]), timeTicks(since, until, (right - left) / 80).map(([time, text]) => [
      shape("path", {d: `M${Math.round(x(time)) + 0.5} ${bottom}v5`}),
      shape("text", {x: Math.min(x(time), width - 20), y: bottom + 19, "text-anchor": "middle"}, text),
    ])),
    shape("g", {}, peers.map((peer) => shape("path", {class: "line peer", d: pathOf(peer, x, y)}))),
    shape("g", {}, shape("path", {class: "line own", d: pathOf(own, x, y)})),
    shape("g", {}, own.marks.map((mark) => markOf(mark, x, y, scale))),
    shape("g", {id: "pointer"}),
  ));
  showLegend(scale);
  point(pointedTime);
}

function showLegend({hasStrays}) {
  const {own, peers, are_partners, device} = current, has = (quality) => own.marks.some((mark) => mark.quality === quality);
  const key = (kind, ...label) => element("span", {}, element("span", {class: `key ${kind}`}), " ", label);
  const refit = () => {
    fitsAll = !fitsAll;
    draw();
  };
  show(
    $("legend"),
    key("own", plain(device.name ?? own.id, 60)),
    peers.length > 0 && key("peer", are_partners ? "compared with " : "in the same place: ", peers.map(({id}, at) => [at > 0 && ", ", deviceLink(id)])),
    has("suspect") && key("mark suspect", MARKS.suspect),
    has("fixed") && [key("mark fixed", MARKS.fixed), key("mark clean", "its replacement")],
    has("late") && key("mark late", MARKS.late),
    hasStrays && button(fitsAll ? "Leave out far values" : "Far values are at the edge: show all", refit, {class: "link"}),
  );
}

const nearest = (times, time) =>
  times.reduce((best, each, at) => (Math.abs(each - time) < Math.abs(times[best] - time) ? at : best), 0);

/** Tells of the reading that is nearest to a time. */
function point(time) {
  if (!view) return;
  const {own, peers, unit} = current, {x, y, bottom} = view;
  if (time === null || !own.times.length) {
    pointedTime = null;
    show($("pointer"));
    return show($("pointed"), element("span", {class: "quiet"}, own.count ? "Point at a reading to see it, or drag to zoom." : "The device has no reading in this span."));
  }
  const at = nearest(own.times, time), value = own.values[at];
  pointedTime = own.times[at];
  const mark = own.marks.find((each) => Math.abs(each.ts - pointedTime) < 0.001);
  const beside = peers.flatMap((peer) => {
    const place = nearest(peer.times, pointedTime);
    return Math.abs(peer.times[place] - pointedTime) <= peer.gap_s ? `${plain(peer.id, 40)} ${valueOf(peer.values[place])}` : [];
  });
  show(
    $("pointer"),
    drag && shape("rect", {x: Math.min(drag.from, drag.to), width: Math.abs(drag.to - drag.from), y: MARGIN.top, height: bottom - MARGIN.top}),
    shape("path", {d: `M${x(pointedTime)} ${MARGIN.top}V${bottom}`}),
    shape("circle", {cx: x(pointedTime), cy: y(value), r: 5}),
  );
  show(
    $("pointed"), `${timeOf(pointedTime, "medium")} `, element("b", {}, withUnit(value, unit)),
    mark && `, ${MARKS[mark.quality]}${mark.quality === "fixed" ? ` by ${withUnit(mark.clean, unit)}` : ""}`,
    mark?.rules.length > 0 && ` (${plain(mark.rules.join(", "))})`,
    beside.length > 0 && element("span", {class: "quiet"}, ` · ${beside.join(" · ")}`),
  );
}

const placeOf = (event) => event.clientX - $("plot").getBoundingClientRect().left;
const on = (type, act) => $("plot").addEventListener(type, (event) => view && act(event));

// A finger slides along the readings, and only a mouse zooms.
on("pointerdown", (event) => {
  if (event.pointerType === "mouse" && !event.button) {
    drag = {from: placeOf(event), to: placeOf(event)};
    $("plot").setPointerCapture(event.pointerId);
  }
  point(view.timeAt(placeOf(event)));
});
on("pointermove", (event) => {
  if (drag) drag.to = placeOf(event);
  point(view.timeAt(placeOf(event)));
});
on("lostpointercapture", () => {
  const [from, to] = drag ? [drag.from, drag.to].sort((a, b) => a - b) : [0, 0];
  drag = null;
  point(pointedTime);
  if (to - from < SHORTEST_DRAG) return;
  choose({span: Math.max(Math.round(view.timeAt(to) - view.timeAt(from)), SHORTEST_SPAN_S), until: Math.round(view.timeAt(to))});
});
on("pointerleave", (event) => event.pointerType === "mouse" && point(null));
on("blur", () => point(null));
on("keydown", (event) => {
  const {times} = current.own, last = times.length - 1, at = pointedTime === null ? last + 1 : nearest(times, pointedTime);
  const to = {ArrowLeft: at - 1, ArrowRight: at + 1, PageUp: at - 20, PageDown: at + 20, Home: 0, End: last}[event.key];
  if (to === undefined || event.altKey || last < 0) return;
  event.preventDefault();
  point(times[Math.min(Math.max(to, 0), last)]);
});
new ResizeObserver(() => current && $("plot").clientWidth && draw()).observe($("plot"));
