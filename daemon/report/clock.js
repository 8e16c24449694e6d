// Times in the report's zone, whatever zone the browser is in. A time is in Unix microseconds.

const SECOND = 1e6, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE, DAY = 24 * HOUR, MONTH = 30.44 * DAY;
const TIME_STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500].map((count) => count * 1000),
  ...[SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((count) => count * unit)),
  ...[1, 2, 3, 6, 12, 24, 48, 96, 168, 336].map((count) => count * HOUR),
  ...[1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 6000].map((count) => count * MONTH),
];

/** Writes a time of the wall clock as "2026-03-29 14:05:00.000". */
const written = (wall) => new Date(Math.floor(wall / 1000)).toISOString().slice(0, -1).replace("T", " ");

class Clock {
  /** Each offset comes after the time at which it takes effect. Both are in seconds. */
  constructor(offsets) {
    this.offsets = offsets.map((pair) => pair.map((seconds) => seconds * SECOND));
  }

  offsetAt(time) {
    return (this.offsets.findLast(([from]) => from <= time) ?? this.offsets[0])[1];
  }

  /** Where the clocks change, the offset tells the two passes of a repeated hour apart. */
  text(time) {
    const offset = this.offsetAt(time), micros = (time % SECOND + SECOND) % SECOND;
    const fraction = `.${String(micros).padStart(6, "0")}`.replace(/\.?0*$/, "");
    const text = written(time + offset).slice(0, 19) + fraction;
    if (this.offsets.length === 1) return text;
    return `${text} ${offset < 0 ? "-" : "+"}${written(Math.abs(offset)).slice(11, 16)}`;
  }

  /** Returns up to about `most` round times of the wall clock, each with its label. */
  ticks(from, to, most) {
    const step = TIME_STEPS.find((size) => size * most >= to - from) ?? TIME_STEPS.at(-1);
    const ticks = [];
    this.offsets.forEach(([since, offset], index) => {
      const start = index ? Math.max(from, since) : from;
      const end = Math.min(to, (this.offsets[index + 1]?.[0] ?? Infinity) - 1);
      for (const wall of roundTimes(start + offset, end + offset, step)) {
        const text = written(wall), isNewDay = text.slice(0, 10) !== ticks.at(-1)?.day;
        const hour = text.slice(11, step < SECOND ? 23 : step < MINUTE ? 19 : 16);
        const date = text.slice(0, step < MONTH ? 10 : 7);
        const label = step >= DAY ? date : isNewDay ? `${date} ${hour}` : hour;
        ticks.push({time: wall - offset, label, day: text.slice(0, 10)});
      }
    });
    return ticks;
  }
}

function* roundTimes(from, to, step) {
  if (step < MONTH) {
    for (let wall = Math.ceil(from / step) * step; wall <= to; wall += step) yield wall;
    return;
  }
  const months = Math.round(step / MONTH), year = new Date(from / 1000).getUTCFullYear();
  for (let month = Math.floor(12 * year / months) * months; ; month += months) {
    const wall = 1000 * Date.UTC(Math.floor(month / 12), month % 12);
    if (wall > to) return;
    if (wall >= from) yield wall;
  }
}
