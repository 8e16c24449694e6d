// Draws a series on a canvas: the axes, the two lines and the marks.

// Above and below the scale is a band for the values that are off it.
const BAND = 14, TIME_AXIS = 22, VALUE_AXIS = 72, FONT = "11px system-ui, sans-serif";

// Each shape is a list of strokes, and each stroke is a list of corners around the point.
const SHAPES = {
  fixed: {strokes: [[[-3.5, -3.5], [3.5, 3.5]], [[-3.5, 3.5], [3.5, -3.5]]], width: 1.8},
  suspect: {strokes: [[[0, -4.5], [4.5, 3.5], [-4.5, 3.5], [0, -4.5]]], isSolid: true},
  late: {strokes: [[[-3, -3], [3, -3], [3, 3], [-3, 3], [-3, -3]]]},
  missing: {strokes: [[[0, -4], [0, 4]]]},
  filled: {strokes: [[[0, -4], [4, 0], [0, 4], [-4, 0], [0, -4]]]},
  replacement: {strokes: [[[0, 0], [0.01, 0]]], width: 5, colour: "good"},
  stray: {strokes: [[[-3, 0], [3, 0]], [[0, -3], [0, 3]]], colour: "good"},
  good: {strokes: [[[-8, 0], [8, 0]]], width: 2},
  reported: {strokes: [[[-8, 0], [8, 0]]]},
};

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function penFor(canvas, width, height) {
  Object.assign(canvas, {width: width * devicePixelRatio, height: height * devicePixelRatio});
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return Object.assign(pen, {font: FONT, lineJoin: "round", lineCap: "round", textBaseline: "middle"});
}

/** Draws a shape at each of the places, but only once where several would cover each other. */
function stamp(pen, name, places) {
  const shape = SHAPES[name], taken = new Set();
  pen.strokeStyle = pen.fillStyle = colour(shape.colour ?? name);
  pen.lineWidth = shape.isSolid ? 0.5 : shape.width ?? 1.3;
  for (const [x, y] of places) {
    const cell = (x >> 1) * 4096 + (y >> 1);
    if (taken.has(cell)) continue;
    taken.add(cell);
    pen.beginPath();
    for (const stroke of shape.strokes) {
      stroke.forEach(([dx, dy], index) => pen[index ? "lineTo" : "moveTo"](x + dx, y + dy));
    }
    if (shape.isSolid) pen.fill();
    pen.stroke();
  }
}

/** One view of a series: a span of time and a scale, on a canvas of some size. */
class Drawing {
  constructor(series, [from, to], fitsAll, width, height) {
    Object.assign(this, {series, from, to, width, height});
    [this.first, this.end] = [series.placeOf(from), series.placeOf(to + 1)];
    this.points = series.points.slice(this.first, this.end);
    [this.low, this.high] = series.scale(this.points, fitsAll);
    [this.left, this.right] = [VALUE_AXIS, width - 8];
    [this.top, this.bottom] = [BAND, height - TIME_AXIS - BAND];
  }

  x(time) {
    return this.left + (this.right - this.left) * (time - this.from) / (this.to - this.from);
  }

  timeAt(x) {
    return this.from + (this.to - this.from) * clamp((x - this.left) / (this.right - this.left), 0, 1);
  }

  isOnScale(value) {
    const level = this.series.level(value);
    return level >= this.low && level <= this.high;
  }

  y(value) {
    const level = this.series.level(value);
    if (!this.isOnScale(value)) return level > this.high ? this.top - BAND / 2 : this.bottom + BAND / 2;
    return this.yOfLevel(level);
  }

  yOfLevel(level) {
    // The halves keep the largest numbers from overflowing.
    const share = (level / 2 - this.low / 2) / (this.high / 2 - this.low / 2);
    return this.bottom - (this.bottom - this.top) * share;
  }

  /** Returns where a point's mark is drawn. */
  placeOf(point) {
    return [this.x(point.time), this.y(point.value ?? point.clean)];
  }

  draw(canvas, clock, isThinned) {
    const pen = penFor(canvas, this.width, this.height);
    this.drawValueAxis(pen);
    this.drawTimeAxis(pen, clock);
    pen.save();
    pen.beginPath();
    pen.rect(this.left - 2, this.top, this.right - this.left + 4, this.bottom - this.top);
    pen.clip();
    this.drawLine(pen, "value", "reported", 1, isThinned);
    this.drawLine(pen, "clean", "good", 1.4, isThinned);
    pen.restore();
    const marked = (mark) => this.points.filter((point) => point.mark === mark);
    const strays = marked(GOOD).filter((point) => point.value !== null && !this.isOnScale(point.value));
    stamp(pen, "stray", strays.map((point) => this.placeOf(point)));
    const replaced = marked(FIXED).filter((point) => point.clean !== null);
    stamp(pen, "replacement", replaced.map((point) => [this.x(point.time), this.y(point.clean)]));
    for (const mark of [MISSING, FILLED, LATE, SUSPECT, FIXED]) {
      stamp(pen, MARKS[mark], marked(mark).map((point) => this.placeOf(point)));
    }
  }

  drawValueAxis(pen) {
    pen.textAlign = "right";
    const label = (text, y) => {
      pen.fillStyle = colour("quiet");
      pen.fillText(text.length > 14 ? `${text.slice(0, 13)}…` : text, this.left - 6, y, this.left - 8);
    };
    const strays = this.points.filter((point) => !this.isOnScale(point.value ?? point.clean));
    for (const y of [this.top - BAND / 2, this.bottom + BAND / 2]) {
      const own = strays.filter((point) => this.placeOf(point)[1] === y);
      if (!own.length) continue;
      pen.fillStyle = colour("wash");
      pen.fillRect(this.left, y - BAND / 2, this.right - this.left, BAND);
      label(own.some((point) => point.value !== null) ? "off scale" : "no value", y);
    }
    const hasLevels = this.points.some((point) => !Number.isNaN(this.series.level(point.value ?? point.clean)));
    const ticks = this.series.states?.entries() ?? (hasLevels ? roundLevels(this.low, this.high) : []);
    for (const [level, text] of ticks) {
      const y = Math.round(this.yOfLevel(level));
      pen.fillStyle = colour("line");
      pen.fillRect(this.left, y, this.right - this.left, 0.6);
      label(text, clamp(y, this.top + 4, this.bottom - 4));
    }
  }

  drawTimeAxis(pen, clock) {
    const base = this.bottom + BAND;
    pen.textAlign = "center";
    pen.fillStyle = colour("line");
    pen.fillRect(this.left, base, this.right - this.left, 1);
    for (const {time, label} of clock.ticks(this.from, this.to, Math.max(2, (this.right - this.left) / 105))) {
      const x = Math.round(this.x(time)), half = pen.measureText(label).width / 2;
      pen.fillStyle = colour("line");
      pen.fillRect(x, 0, 0.6, base + 4);
      pen.fillStyle = colour("quiet");
      pen.fillText(label, Math.min(x, this.width - half), base + 13);
    }
  }

  /** A line stops at a gap and at a reading without a value. A reading that stands alone is a dot. */
  drawLine(pen, field, name, width, isThinned) {
    const {series} = this, dots = [];
    let run = [], wasFilled = false;
    Object.assign(pen, {strokeStyle: colour(name), fillStyle: colour(name), lineWidth: width});
    const endRun = () => {
      if (run.length && run.at(-1)[0] - run[0][0] < 1) dots.push(run[0]);
      // A browser draws many short paths far faster than one long one.
      for (let start = 0; start < run.length - 1; start += 50) {
        pen.beginPath();
        for (const place of run.slice(start, start + 51)) pen.lineTo(...place);
        pen.stroke();
      }
      run = [];
    };
    for (const point of series.points.slice(Math.max(this.first - 1, 0), this.end + 1)) {
      // In a thinned plot, an empty cell may stand between readings that were left out.
      const isEmpty = point.mark === MISSING || (point.mark === FILLED && field === "value");
      if (point.mark === LATE || (isEmpty && isThinned)) continue;
      const value = point[field], hasLevel = !Number.isNaN(series.level(value));
      // The clean line does not follow a value off the scale, where it would hide its neighbours.
      const isDrawn = field === "value" ? hasLevel : this.isOnScale(value);
      if (!isDrawn || (point.followsGap && !wasFilled)) endRun();
      wasFilled = point.mark === FILLED;
      if (!isDrawn) continue;
      const place = [this.x(point.time), this.y(value)];
      if (series.states && run.length) run.push([place[0], run.at(-1)[1]]);
      run.push(place);
    }
    endRun();
    for (const [x, y] of dots) pen.fillRect(x - width, y - width, 2 * width, 2 * width);
  }
}

/** Returns a few round numbers between two others, each with its label. */
function roundLevels(low, high) {
  const least = high / 6 - low / 6, power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const levels = Array.from({length: 7}, (_, index) => (Math.ceil(low / step) + index) * step);
  return levels.filter((level) => level <= high).map((level) => {
    const round = Number(level.toPrecision(14));
    return [level, Math.abs(round) >= 1e12 && step >= 1e9 ? round.toExponential() : String(round)];
  });
}
