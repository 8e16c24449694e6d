// Round numbers and times for a plot's axes.

import {clockOf, dateOf} from "./words.js";

const DAY_S = 86400, MOST_TICKS = 30, LARGEST = 1e300;
const STEPS_S = [5, 15, 60, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, ...[1, 2, 7, 14, 30, 90, 365].map((n) => n * DAY_S)];

export function valueScale(values) {
  let [low, high] = [Math.min(...values), Math.max(...values)].map((end) => Math.min(Math.max(end, -LARGEST), LARGEST));
  if (high - low <= 1e-9 * Math.abs(high)) {
    const room = Math.abs(high) / 50 || 1;
    [low, high] = [low - room, high + room];
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * 6.001 >= high - low);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const ticks = Array.from({length: Math.min(last - first + 1, MOST_TICKS)}, (_, at) => (first + at) * step);
  return {low: first * step, high: last * step, ticks};
}

/** Returns pairs of a time and its label. They are round in the reader's zone. */
export function timeTicks(since, until, most) {
  const step = STEPS_S.find((each) => (until - since) / each <= Math.max(most, 4)) ?? (until - since) / 4;
  const offsetAt = (s) => new Date(s * 1000).getTimezoneOffset() * 60, ticks = [];
  for (let local = Math.ceil((since - offsetAt(since)) / step) * step; ticks.length < MOST_TICKS; local += step) {
    const time = local + offsetAt(local + offsetAt(since));
    if (time > until) break;
    const isDay = local % DAY_S === 0 || step > DAY_S;
    const day = new Date(time * 1000).toLocaleDateString("en-GB", {day: "numeric", month: "short"});
    ticks.push([time, step > 30 * DAY_S ? dateOf(time) : isDay ? day : clockOf(time, step < 60 ? "medium" : "short")]);
  }
  return ticks;
}
