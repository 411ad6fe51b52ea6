// A chart of strips that lie below each other, over one axis of time.
const CHART = {
  leftPx: 80,
  rightPx: 4,
  stripPx: 56,
  gapPx: 14,
  // A line for a relay has two thin bars.
  linePx: 15,
  barPx: 5,
  textPx: 12,
  labelGapPx: 4,
  // A longer name of a line is cut to its end.
  mostLetters: 11,
};

class Chart {
  constructor(svg, start, end) {
    this.svg = svg;
    this.start = start;
    this.end = end;
    this.right = svg.getBoundingClientRect().width - CHART.rightPx;
    // How far down it has been drawn.
    this.bottom = 0;
    svg.replaceChildren();
    add(svg, "rect", { class: "paper", width: "100%", height: "100%" });
  }

  toX(time) {
    return CHART.leftPx + ((time - this.start) / (this.end - this.start)) * (this.right - CHART.leftPx);
  }

  toTime(x) {
    const time = this.start + ((x - CHART.leftPx) / (this.right - CHART.leftPx)) * (this.end - this.start);
    return clamp(time, this.start, this.end);
  }

  label(text, y) {
    addText(this.svg, text, { x: CHART.leftPx - CHART.labelGapPx, y, "text-anchor": "end" });
  }

  box(kind, { from, to }, y, height) {
    const width = Math.max(this.toX(to) - this.toX(from), 1);
    add(this.svg, "rect", { class: kind, x: this.toX(from), y, width, height });
  }

  // A bar for each of the `rows` whose `valueOf` is 0 or more. The axis reaches at least to `least`.
  // If there is a `goal`, a dashed line marks that value.
  addStrip({ kind, name, unit, rows, valueOf, least = 0, goal = 0 }) {
    const known = rows.filter((row) => valueOf(row) >= 0);
    const highest = known.reduce((most, row) => Math.max(most, valueOf(row)), Math.max(least, goal)) || 1;
    const top = this.bottom + CHART.gapPx;
    const base = top + CHART.stripPx;
    const heightOf = (value) => (CHART.stripPx * value) / highest;
    for (const row of known) {
      const height = heightOf(valueOf(row));
      this.box(kind, spanOf(row, 0, 1), base - height, height);
    }
    add(this.svg, "path", { class: "axis", d: `M${CHART.leftPx},${top}V${base}H${this.right}` });
    if (goal) add(this.svg, "path", { class: "goal", d: `M${CHART.leftPx},${base - heightOf(goal)}H${this.right}` });
    this.label(`${Number(highest.toPrecision(3))} ${unit}`, top + CHART.textPx / 2);
    this.label(name, (top + base + CHART.textPx) / 2);
    this.label(0, base);
    this.bottom = base;
  }

  // `bars` has the spans of each of two kinds, by kind.
  addLine(name, bars) {
    let y = this.bottom + CHART.linePx - 2 * CHART.barPx;
    for (const [kind, spans] of Object.entries(bars)) {
      for (const span of spans) this.box(kind, span, y, CHART.barPx);
      y += CHART.barPx;
    }
    this.bottom += CHART.linePx;
    const isLong = name.length > CHART.mostLetters;
    this.label(isLong ? `…${name.slice(1 - CHART.mostLetters)}` : name, this.bottom);
  }

  // An upright line through all that has been drawn, with its name on the side that has more room.
  markTime(kind, time) {
    const x = this.toX(time);
    const isOnLeft = time < (this.start + this.end) / 2;
    add(this.svg, "path", { class: kind, d: `M${x},0V${this.bottom}` });
    addText(this.svg, kind, {
      class: kind,
      x: isOnLeft ? x + CHART.labelGapPx : x - CHART.labelGapPx,
      y: CHART.textPx - 2,
      "text-anchor": isOnLeft ? "start" : "end",
    });
  }

  finish() {
    const y = this.bottom + CHART.gapPx;
    const ticks = { start: this.start, middle: (this.start + this.end) / 2, end: this.end };
    for (const [anchor, time] of Object.entries(ticks)) {
      addText(this.svg, `${clockTime(time)} s`, { x: this.toX(time), y, "text-anchor": anchor });
    }
    this.svg.setAttribute("height", y + CHART.labelGapPx);
    this.cursor = add(this.svg, "path", { class: "cursor" });
  }

  moveCursor(time) {
    const isWithin = time >= this.start && time <= this.end;
    this.cursor.setAttribute("d", isWithin ? `M${this.toX(time)},0V${this.bottom}` : "");
  }
}
