// The charts against time, with faults shaded.

import { BAD, FAINT, INK, LINE, byId, colour, figure, label, panel, roundStep, setKey, stroke, surface } from "./parts.js";

const LEFT = 42, RIGHT = 10, TOP = 6, BOTTOM = 18;
const WINDOW_S = 30;

// The lowest and highest values, and those to rule, for a linear or a logarithmic axis.
function axis(values, { log, least, signed }) {
  const high = values.reduce((a, b) => Math.max(a, b), least ?? -Infinity), low = values.reduce((a, b) => Math.min(a, b), signed ? Infinity : 0);
  if (log) {
    const top = Math.min(Math.ceil(Math.log10(high)), 6);
    return { low: -2, high: top, rules: top > 2 ? [0.01, 1, 10 ** top] : [0.01, 0.1, 1, 10, 100].slice(0, top + 3) };
  }
  if (low > high) return { low: 0, high: 1, rules: [] };
  const step = roundStep(Math.max(high - low, 1e-3) / 4), first = Math.floor(low / step), last = Math.max(Math.ceil(high / step), first + 1);
  return { low: first * step, high: last * step, rules: Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step) };
}

export class Strips {
  constructor(description) {
    const add = title => panel(byId("strips"), title), { devices } = description;
    this.description = description;
    this.error = add("Error, m");
    this.nees = add("NEES");
    this.nees.canvas.title = "For each degree of freedom: near 1 when the covariance is honest";
    this.gimbals = devices.filter(device => device.is_gimbal).map(device => device.name);
    this.lasers = devices.some(device => device.is_laser);
    if (this.gimbals.length || this.lasers) this.gimbal = add(this.gimbals.length ? "Gimbal, °" : "Laser");
    this.lateness = add("Lateness, ms");
  }

  draw(ticks) {
    const tick = ticks.at(-1), only = tick.estimators.length === 1;
    const scores = key => tick.estimators.map(({ name }, index) => ({ name: only ? "" : name, tint: colour(index), value: past => past.estimators[index][key] }));
    const empty = tick.truth.length ? "No track" : "No truth to score against";
    this.chart(this.error, ticks, scores("error_m"), { least: 1, empty });
    this.chart(this.nees, ticks, scores("nees"), { log: true, least: 10, mark: 1, empty });
    const angles = this.gimbals.flatMap((gimbal, index) => ["pan", "tilt"].map((name, at) => ({
      name: this.gimbals.length > 1 ? `${gimbal} ${name}` : name,
      tint: colour(2 * index + at),
      value: past => past.angles.find(([source]) => source === gimbal)?.[1 + at],
    })));
    const notes = this.lasers ? [["| shot", INK], ["| miss", BAD]] : [];
    if (this.gimbal) this.chart(this.gimbal, ticks, angles, { signed: true, jump: 180, shots: true, notes });
    const { missed } = tick.lateness, worst = { name: "now", tint: FAINT, value: past => past.lateness.worst_ms };
    this.chart(this.lateness, ticks, [worst], { least: 2, mark: this.description.deadline_ms, notes: [[`${missed} missed`, missed ? BAD : FAINT]] });
  }

  chart({ canvas, key }, ticks, series, options) {
    const { pen, width, height } = surface(canvas), tick = ticks.at(-1), floor = height - BOTTOM;
    const { start_s, end_s } = this.description, span = Math.min(WINDOW_S, end_s - start_s), first = Math.max(tick.time_s - span, start_s);
    const shown = ticks.filter(past => past.time_s >= first);
    const values = series.flatMap(({ value }) => shown.map(value)).filter(value => value != null), { low, high, rules } = axis(values, options);
    const x = time => LEFT + (width - LEFT - RIGHT) * (time - first) / span;
    const y = value => floor - (floor - TOP) * Math.min(Math.max(((options.log ? Math.log10(value) : value) - low) / (high - low), 0), 1);

    pen.fillStyle = "#e69f0030";
    for (const fault of tick.faults) {
      const from = Math.max(fault.start_s, first), to = Math.min(fault.end_s, tick.time_s);
      if (from < to && (fault.start_s > start_s || fault.end_s < end_s)) pen.fillRect(x(from), TOP, x(to) - x(from), floor - TOP);
    }
    for (const rule of rules) {
      stroke(pen, [[LEFT, y(rule)], [width - RIGHT, y(rule)]], LINE);
      label(pen, Math.abs(rule) >= 1e4 ? rule.toExponential(0) : figure(rule), LEFT - 5, y(rule) + 4, FAINT, "right");
    }
    const step = roundStep(span / (first > 1e5 ? 1 : 4));
    for (let time = Math.ceil(first / step) * step; time <= first + span; time += step) {
      label(pen, `${+time.toFixed(3)} s`, Math.min(x(time), width - 16), height - 4, FAINT, "center");
    }
    if (options.mark <= rules.at(-1)) stroke(pen, [[LEFT, y(options.mark)], [width - RIGHT, y(options.mark)]], "#98a5b1");
    for (const [time, range] of options.shots ? shown.flatMap(past => past.shots) : []) {
      if (time >= first) stroke(pen, [[x(time), floor], [x(time), floor - 8]], range == null ? BAD : INK);
    }
    for (const { value, tint } of series) {
      stroke(pen, shown.flatMap((past, index) => {
        const now = value(past), point = now == null ? null : [x(past.time_s), y(now)];
        return index && Math.abs(now - value(shown[index - 1])) > options.jump ? [null, point] : [point];
      }), tint, 1.4);
    }
    if (!values.length && options.empty) label(pen, options.empty, (width + LEFT) / 2, height / 2 - 8, FAINT, "center");
    setKey(key, [...series.map(({ name, tint, value }) => [`${name} ${figure(value(tick))}`, tint]), ...options.notes ?? []]);
  }
}
