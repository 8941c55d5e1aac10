// Each imager's latest frame, with what its detector found and what was reported after any faults.

import { byId, label, panel, setKey, stroke, surface } from "./parts.js";

const FOUND = "#ff9d00", REPORTED = "#00b7ff";

export class Cameras {
  constructor(devices) {
    const imagers = devices.filter(device => device.size_px);
    byId("cameras").hidden = !imagers.length;
    this.views = new Map(imagers.map(({ name, size_px }) => [name, { size_px, ...panel(byId("cameras"), name) }]));
  }

  async take(frames) {
    await Promise.all(frames.map(async ({ name, jpeg, centroids }) => {
      const image = Object.assign(new Image(), { src: `data:image/jpeg;base64,${jpeg}` });
      await new Promise(resolve => image.onload = image.onerror = resolve);
      if (image.naturalWidth) Object.assign(this.views.get(name) ?? {}, { image, centroids });
    }));
  }

  draw(tick) {
    const reported = new Map(tick.centroids);
    for (const [name, { canvas, key, image, centroids, size_px: [across, down] }] of this.views) {
      const { pen, width, height } = surface(canvas), scale = Math.min(width / across, height / down);
      const left = (width - across * scale) / 2, top = (height - down * scale) / 2;
      const place = ([u, v]) => [left + (u + 0.5) * scale, top + (v + 0.5) * scale];
      Object.assign(pen, { fillStyle: "#11171d" }).fillRect(0, 0, width, height);
      if (image) pen.drawImage(image, left, top, across * scale, down * scale);
      else {
        Object.assign(pen, { strokeStyle: "#46525e", lineWidth: 1 }).strokeRect(left, top, across * scale, down * scale);
        label(pen, "No frames: centroids only", width / 2, height - 8, "#aab5c0", "center");
      }
      for (const [x, y] of (centroids ?? []).map(place)) {
        for (const [du, dv] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
          stroke(pen, [[x + 13 * du, y + 13 * dv], [x + 24 * du, y + 24 * dv]], FOUND, 2);
        }
      }
      const silent = tick.devices.find(device => device.name === name).state === "silent";
      for (const centre of silent ? [] : (reported.get(name) ?? []).map(place)) {
        pen.beginPath();
        pen.arc(...centre, 10, 0, 2 * Math.PI);
        Object.assign(pen, { strokeStyle: REPORTED, lineWidth: 1.5 }).stroke();
      }
      setKey(key, [[`${across}×${down}`], ...image ? [["+ detected", "#b36b00"]] : [], ["○ reported", "#0072b2"]]);
    }
  }
}
