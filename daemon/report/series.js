// The points of one series, and the scale on which to show them.

// Loggers write these in place of a reading. They do not set the scale, even if no rule flags them.
const SENTINELS = new Set([-99999, -32768, -9999, -7999, -6999, -999.9, -999, 9999, 32767, 65535, 99999]);
const MOST_STATES = 10;

const isNumber = (value) => typeof value === "number" || typeof value === "bigint";

class Series {
  constructor(json) {
    // A 64-bit integer would be rounded, and so shown wrong.
    const exact = (_, value, context) =>
      Number.isInteger(value) && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source)
        ? BigInt(context.source)
        : value;
    const data = JSON.parse(json, /[[,]-?\d{16}/.test(json) ? exact : undefined);
    const valueOf = (value) => typeof value === "string" ? data.texts[value] : value;
    let time = Number(data.start);
    this.points = data.steps.map((step, index) => {
      time += Number(step) * Number(data.tick);
      const value = valueOf(data.values[index]);
      return {time, value, clean: value, mark: GOOD, rules: "", followsGap: false};
    });
    for (const index of data.gaps) this.points[index].followsGap = true;
    data.marked.forEach((index, place) => {
      const point = this.points[index];
      point.mark = data.marks[place];
      point.rules = data.reasons[data.reasonOf[place]];
      if (point.mark === FIXED || point.mark === FILLED) point.clean = valueOf(data.cleans[place]);
    });
    this.lacksStart = data.lacksStart;
    this.isUneven = data.isUneven;

    const good = this.points.filter((point) => point.mark === GOOD && point.value !== null);
    const telling = good.length ? good : this.points.filter((point) => point.value !== null);
    const hasStates = 2 * telling.filter((point) => isNumber(point.value)).length < telling.length;
    this.states = hasStates ? data.texts.slice(0, MOST_STATES).sort() : null;
  }

  /** Returns a value's height on the scale, or NaN if it has none. */
  level(value) {
    if (!this.states) return isNumber(value) ? Number(value) : NaN;
    return this.states.includes(value) ? this.states.indexOf(value) : NaN;
  }

  /** Returns the place of the first point that is not before this time. */
  placeOf(time) {
    let low = 0, high = this.points.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.points[middle].time < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Returns the ends of a scale that suits the sound values among these points, or all values. */
  scale(points, fitsAll) {
    if (this.states) return [-0.4, this.states.length - 0.6];
    const sorted = (values) => Float64Array.from(values.filter(isNumber), Number).sort();
    const all = sorted(points.flatMap((point) => [point.value, point.clean]));
    if (!all.length) return [0, 1];
    let low = all[0], high = all.at(-1);
    if (!fitsAll) {
      const trusted = points.filter((point) => point.mark !== SUSPECT && point.mark !== LATE);
      const choices = [sorted(trusted.map((point) => point.clean)), all];
      const sound = choices.map((values) => values.filter((value) => !SENTINELS.has(value)))
        .find((values) => values.length) ?? all;
      const outer = Math.floor(sound.length / 20);
      [low, high] = widened(sound, sound[outer], sound.at(-1 - outer), 10) ?? [sound[0], sound.at(-1)];
      // Faults that lie near the sound values are shown where they are.
      [low, high] = widened(all, low, high, 1) ?? [low, high];
    }
    const margin = Math.max(high / 20 - low / 20, Math.abs(high) * 1e-12);
    const room = high > low ? margin : Math.abs(high) / 20 || 1;
    return [Math.max(low - room, -Number.MAX_VALUE), Math.min(high + room, Number.MAX_VALUE)];
  }
}

/** Returns the extremes of the sorted values that lie within `factor` times a range from it. */
function widened(sorted, low, high, factor) {
  const reach = factor * (high - low);
  if (!reach) return null;
  return [sorted.find((value) => value >= low - reach), sorted.findLast((value) => value <= high + reach)];
}
