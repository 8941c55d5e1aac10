// The scene from above, north up.

import { FAINT, INK, LINE, byId, colour, dot, figure, label, roundStep, setKey, stroke, surface } from "./parts.js";

// The ellipse that holds 95% of a Gaussian in two dimensions.
const SIGMAS = Math.sqrt(-2 * Math.log(0.05));
const PLATFORM = "#7b4fa3", SIGHTING = "#8fa0b0", PLOT_TICKS = 15, MOST_LABELS = 12;

function ellipse([, , , , ee, en, nn]) {
  const mean = (ee + nn) / 2, spread = Math.hypot((ee - nn) / 2, en);
  const [major, minor] = [mean + spread, mean - spread].map(variance => SIGMAS * Math.sqrt(Math.max(variance, 0)));
  return { major, minor, angle: Math.atan2(2 * en, ee - nn) / 2 };
}

function trails(ticks, rowsOf) {
  const found = new Map();
  for (const tick of ticks) {
    for (const [key, east, north] of rowsOf(tick)) {
      if (east != null && north != null) (found.get(key) ?? found.set(key, []).get(key)).push([east, north]);
    }
  }
  return found;
}

export class Plan {
  constructor(devices, redraw) {
    this.sites = [...Map.groupBy(devices.filter(device => device.site_m), device => String(device.site_m.slice(0, 2))).values()];
    this.zoom = 1;
    this.targets = new Set();
    byId("follow").onchange = () => { this.zoom = 1; this.closeSpan = null; redraw(); };
    byId("plan").onwheel = event => {
      event.preventDefault();
      this.zoom = Math.min(Math.max(this.zoom * (event.deltaY < 0 ? 1.25 : 0.8), 0.01), 1000);
      redraw();
    };
  }

  // The centre, and pixels to the metre: of the whole scene, or of one target and the ellipses near it.
  view(tick, paths, width, height) {
    const followed = tick.truth.find(([name]) => name === byId("follow").value);
    if (followed) {
      const [, east, north] = followed, miss = track => Math.hypot(track[2] - east, track[3] - north);
      const nearest = tick.tracks.toSorted((a, b) => miss(a) - miss(b))[0];
      const wanted = Math.max(nearest ? 4 * (miss(nearest) + ellipse(nearest).major) || 0 : 200, 1);
      this.closeSpan = Math.max(wanted, (this.closeSpan ?? 0) * 0.98);
      return [east, north, this.zoom * Math.min(width, height) / this.closeSpan];
    }
    const points = [...this.sites.map(([device]) => device.site_m), ...paths.flatMap(path => [...path.values()].flat())];
    const [[west, east], [south, north]] = [0, 1].map(axis => points.length
      ? points.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity])
      : [0, 0]);
    const scale = Math.min(Math.max(width - 130, 50) / Math.max(east - west, 20), Math.max(height - 70, 50) / Math.max(north - south, 20));
    return [(west + east) / 2, (south + north) / 2, scale * this.zoom];
  }

  draw(ticks) {
    const tick = ticks.at(-1), { pen, width, height } = surface(byId("plan"));
    for (const [name] of tick.truth.filter(([name]) => !this.targets.has(name))) {
      this.targets.add(name);
      byId("follow").append(new Option(`Close on ${name}`, name));
    }
    const truth = trails(ticks, past => past.truth), flown = trails(ticks, past => past.platforms);
    const tracked = trails(ticks, past => past.tracks.map(([name, id, east, north]) => [`${id} ${name}`, east, north]));
    const [east, north, scale] = this.view(tick, [truth.size ? truth : tracked, flown], width, height);
    const place = ([e, n]) => [width / 2 + (e - east) * scale, height / 2 - (n - north) * scale];

    const step = roundStep(70 / scale), gap = step * scale, [left, top] = place([Math.round(east / step) * step, Math.round(north / step) * step]);
    for (let x = left % gap; x < width; x += gap) stroke(pen, [[x, 0], [x, height]], LINE);
    for (let y = top % gap; y < height; y += gap) stroke(pen, [[0, y], [width, y]], LINE);
    label(pen, `Grid ${step < 1000 ? `${figure(step)} m` : `${figure(step / 1000)} km`}, north up`, 10, height - 8);

    for (const past of ticks.slice(-PLOT_TICKS)) {
      for (const [e, n, azimuth, range] of past.sightings) {
        const reach = range ?? Math.hypot(e - east, n - north) + (width + height) / scale;
        const end = place([e + reach * Math.sin(azimuth), n + reach * Math.cos(azimuth)]);
        if (range != null) dot(pen, end, 1.5, SIGHTING);
        else if (past === tick) stroke(pen, [place([e, n]), end], SIGHTING, 0.6);
      }
    }
    for (const path of truth.values()) stroke(pen, path.map(place), "#c3ccd4", 5);
    for (const path of flown.values()) stroke(pen, path.map(place), PLATFORM);
    for (const devices of this.sites) {
      const [x, y] = place(devices[0].site_m);
      Object.assign(pen, { fillStyle: FAINT }).fillRect(x - 4, y - 4, 8, 8);
      label(pen, devices.map(device => device.name).join(", "), x, y + 17, FAINT, "center");
    }
    for (const [name, e, n, yaw] of tick.platforms) {
      const [x, y] = place([e, n]), corner = turn => [x + 8 * Math.sin(yaw + turn), y - 8 * Math.cos(yaw + turn)];
      stroke(pen, [0, 2.5, -2.5, 0].map(corner), PLATFORM, 2);
      label(pen, name, x + 11, y + 4, PLATFORM);
    }
    for (const [name, ...position] of tick.truth) {
      const [x, y] = place(position);
      dot(pen, [x, y], 4.5, INK);
      if (tick.truth.length <= MOST_LABELS) label(pen, name, x + 8, y - 7, INK);
    }
    const names = tick.estimators.map(estimator => estimator.name);
    for (const track of tick.tracks.filter(track => track[2] != null && track[3] != null)) {
      const tint = colour(names.indexOf(track[0])), centre = place(track.slice(2)), { major, minor, angle } = ellipse(track);
      stroke(pen, tracked.get(`${track[1]} ${track[0]}`).map(place), tint, 1.2);
      pen.beginPath();
      pen.ellipse(...centre, Math.min(major * scale, 1e5), Math.min(minor * scale, 1e5), -angle, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: `${tint}22` }).fill();
      pen.stroke();
      dot(pen, centre, 2.5, tint);
    }
    setKey(byId("legend"), [["● truth", INK], ...names.map((name, index) => [`● ${name}`, colour(index)]), ["95% ellipses"], ["sightings", SIGHTING]]);
  }
}
