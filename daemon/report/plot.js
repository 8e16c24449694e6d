// One series' figure: its caption and notes, zooming, and the details of the reading under the pointer.

const SHORTEST_DRAG = 5, SHORTEST_SPAN = 2000;

class Plot {
  /** It parses and draws its points only while it is on the screen or near it. */
  constructor(row, rank, clock) {
    Object.assign(this, {row, rank, clock, series: null, zoom: null, dragStart: null, chosen: null});
    const part = (className) => element("div", {className, hidden: true});
    [this.selection, this.ring, this.tip] = ["selection", "ring", "tip"].map(part);
    this.tip.role = "status";
    this.canvas = element("canvas", {width: 0, height: 0, role: "img", ariaLabel: `A plot of ${row.quantity} at ${row.sensor}`});
    this.frame = element("div", {className: "frame", tabIndex: 0}, this.canvas, this.selection, this.ring, this.tip);
    this.fitsAll = element("input", {type: "checkbox", onchange: () => this.draw()});
    this.reset = element("button", {disabled: true, onclick: () => this.zoomTo(null)}, "Zoom out");
    this.note = element("p", {className: "quiet"});
    const counts = MARKS.flatMap((name, mark) => row.marks[mark] ? `${grouped(row.marks[mark])} ${name}` : []);
    const caption = element(
      "figcaption", {},
      element("h3", {}, `${row.sensor}: ${row.quantity}${row.unit && ` (${row.unit})`}`),
      element("span", {className: "quiet"}, counts.join(", ")),
      this.reset,
      element("label", {}, this.fitsAll, " Fit the scale to all values"),
    );
    this.figure = element("figure", {id: `plot-${rank}`}, caption, this.frame, this.note);
    this.listen();
  }

  listen() {
    const placeOf = (event) => {
      const box = this.frame.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    const on = (type, act) => this.frame.addEventListener(type, (event) => this.series && act(event));
    on("pointerdown", (event) => {
      if (event.button) return;
      [this.dragStart] = placeOf(event);
      this.frame.setPointerCapture(event.pointerId);
      this.choose(this.nearest(...placeOf(event)));
    });
    on("pointermove", (event) => {
      const [x, y] = placeOf(event);
      if (this.dragStart === null) return this.choose(this.nearest(x, y));
      const end = clamp(x, 0, this.drawing.width);
      this.choose(null);
      this.selection.hidden = false;
      this.selection.style.left = `${Math.min(end, this.dragStart)}px`;
      this.selection.style.width = `${Math.abs(end - this.dragStart)}px`;
    });
    on("pointerup", (event) => {
      const ends = [this.dragStart ?? NaN, placeOf(event)[0]].sort((a, b) => a - b);
      this.endDrag();
      if (ends[1] - ends[0] >= SHORTEST_DRAG) this.zoomTo(ends.map((x) => this.drawing.timeAt(x)));
    });
    on("pointercancel", () => this.endDrag());
    on("pointerleave", (event) => event.pointerType === "mouse" && this.choose(null));
    on("blur", () => this.choose(null));
    on("dblclick", () => this.zoomTo(null));
    on("keydown", (event) => this.press(event));
  }

  endDrag() {
    this.dragStart = null;
    this.selection.hidden = true;
  }

  press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const {first, end, from, to} = this.drawing, {chosen} = this;
    const step = {ArrowLeft: -1, ArrowRight: 1}[event.key], factor = {"+": 0.5, "-": 2}[event.key];
    if (step && end > first) {
      this.choose(clamp(chosen === null ? first : chosen + step, first, end - 1));
    } else if (factor) {
      const middle = this.series.points[chosen]?.time ?? (from + to) / 2;
      this.zoomTo([from, to].map((time) => middle + factor * (time - middle)));
      this.choose(chosen);
    } else {
      return;
    }
    event.preventDefault();
  }

  wholeSpan() {
    const {points} = this.series, from = points[0]?.time ?? 0, to = points.at(-1)?.time ?? 0;
    return to > from ? [from, to] : [from - MINUTE, to + MINUTE];
  }

  zoomTo(span) {
    const [first, last] = this.wholeSpan();
    const zoom = span && [Math.max(span[0], first), Math.min(span[1], last)];
    if (zoom && zoom[1] - zoom[0] < SHORTEST_SPAN) return;
    this.zoom = zoom && (zoom[0] > first || zoom[1] < last) ? zoom : null;
    this.reset.disabled = !this.zoom;
    this.draw();
  }

  draw() {
    this.series ??= new Series($(`points-${this.rank}`).textContent);
    const {series, frame} = this, span = this.zoom ?? this.wholeSpan();
    const cells = cellsIn(this.row.marks), isThinned = series.points.length < cells;
    const drawing = new Drawing(series, span, this.fitsAll.checked, frame.clientWidth, frame.clientHeight);
    drawing.draw(this.canvas, this.clock, isThinned);
    this.drawing = drawing;
    this.choose(null);
    const strays = drawing.points.filter((point) => point.value !== null && !drawing.isOnScale(point.value));
    this.note.textContent = [
      isThinned && `This plot is thinned to ${grouped(series.points.length)} of ${grouped(cells)} points. ` +
        "Each stretch keeps its lowest and highest reading of each mark.",
      series.isUneven && "Its earlier part is thinned more, so it may look calmer than it was.",
      series.lacksStart && "Its earlier readings were not kept, because there were too many series.",
      strays.length && `${some(strays.length, "value is", "values are")} off the scale, and drawn at its edge.`,
    ].filter(Boolean).join(" ");
  }

  release() {
    this.series = this.drawing = null;
    this.canvas.width = this.canvas.height = 0;
  }

  /** Returns the place of the point nearest to the pointer. Distance in time counts most. */
  nearest(x, y) {
    const {drawing} = this;
    let best = null, least = Infinity;
    drawing.points.forEach((point, index) => {
      const [ownX, ownY] = drawing.placeOf(point);
      const rise = Math.min(Math.abs(ownY - y), Math.abs(drawing.y(point.clean ?? point.value) - y));
      const distance = Math.abs(ownX - x) + rise / 4;
      if (distance < least) [best, least] = [drawing.first + index, distance];
    });
    return best;
  }

  choose(place) {
    this.chosen = place;
    this.ring.hidden = this.tip.hidden = place === null;
    if (place === null) return;
    const point = this.series.points[place], [x, y] = this.drawing.placeOf(point), {unit} = this.row;
    const worded = (value) => value === null ? "none" : isNumber(value) && unit ? `${value} ${unit}` : value;
    const lines = [
      this.clock.text(point.time),
      `Reported: ${worded(point.value)}`,
      `Clean: ${worded(point.clean)}`,
      `Mark: ${MARKS[point.mark]}`,
      ...point.rules ? [`Rules: ${point.rules}`] : [],
    ];
    this.tip.replaceChildren(...lines.map((line) => element("p", {}, line)));
    const {width} = this.drawing, isLeft = x < width / 2;
    Object.assign(this.ring.style, {left: `${x}px`, top: `${y}px`});
    Object.assign(this.tip.style, {left: isLeft ? `${x + 14}px` : "", right: isLeft ? "" : `${width - x + 14}px`});
  }
}
