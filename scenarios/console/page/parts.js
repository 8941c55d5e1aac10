// What the panels share. Text reaches the page only as textContent, so names stay text.

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
export const INK = "#1c2733", FAINT = "#5b6876", LINE = "#e6ebef", BAD = "#b3261e";
export const colour = index => COLOURS[Math.max(index, 0) % COLOURS.length];
export const byId = id => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = node.title = text;
}

// Rows are changed in place, so that a button is not replaced under the pointer.
export function fillTable(table, rows) {
  while (table.rows.length > rows.length) table.deleteRow(-1);
  rows.forEach(({ cells, state }, index) => {
    const row = table.rows[index] ?? table.insertRow();
    row.dataset.state = state ?? "";
    cells.forEach((text, at) => setText(row.cells[at] ?? row.insertCell(), text));
  });
}

export function setKey(node, entries) {
  const wanted = JSON.stringify(entries);
  if (node.dataset.shown === wanted) return;
  node.dataset.shown = wanted;
  node.title = entries.map(([text]) => text).join(", ");
  node.replaceChildren(...entries.map(([text, tint]) => {
    const entry = element("span", {}, text);
    entry.style.color = tint ?? "";
    return entry;
  }));
}

export function panel(parent, title) {
  const key = element("span", { className: "key" }), canvas = element("canvas");
  parent.append(element("section", {}, element("h2", {}, title, key), element("div", { className: "canvas" }, canvas)));
  return { key, canvas };
}

// A cleared canvas, to be drawn on in CSS pixels.
export function surface(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
  const [across, down] = [width, height].map(size => Math.round(size * ratio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d", { alpha: false });
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  Object.assign(pen, { fillStyle: "#fff" }).fillRect(0, 0, width + 1, height + 1);
  pen.font = "11px system-ui, sans-serif";
  return { pen, width, height };
}

// A null among the points lifts the pen.
export function stroke(pen, points, tint, width = 1) {
  pen.beginPath();
  points.forEach((point, index) => point && (points[index - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
  Object.assign(pen, { strokeStyle: tint, lineWidth: width, lineJoin: "round" }).stroke();
}

export function dot(pen, [x, y], radius, tint) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: tint }).fill();
}

export function label(pen, text, x, y, tint = FAINT, textAlign = "left") {
  Object.assign(pen, { fillStyle: tint, textAlign }).fillText(text, x, y);
}

// The least of 1, 2, 5, 10, ... that is at least `size`.
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find(factor => factor * power >= size * 0.999);
}

const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
export const figure = value => value == null ? "–" : THREE_DIGITS.format(value);
