// The form that injects a fault, and the list from which one is cleared.

import { byId, element, fillTable } from "./parts.js";

const SHAPE_OF = { ramp_s: "ramp", correlation_s: "drift", burst_s: "bursts", gap_s: "bursts" };
const written = value => value == null ? "" : Array.isArray(value) ? `[${value.join(", ")}]` : String(value);

export class Faults {
  constructor(menu, command) {
    Object.assign(this, { command, kinds: menu.kinds, suited: new Map(menu.devices) });
    const offered = Object.keys(menu.kinds).filter(kind => this.devicesFor(kind).length).sort();
    if (!offered.length) {
      byId("inject").replaceChildren(menu.refusal ?? "This scenario has no device.");
      return;
    }
    byId("kind").append(...offered.map(kind => new Option(kind, kind)));
    byId("kind").value = offered.includes("occlusion") ? "occlusion" : "dropout";
    byId("kind").onchange = () => this.listDevices();
    byId("on").onchange = () => this.listFields();
    byId("profile").onchange = () => this.suitShape();
    byId("inject").onsubmit = event => {
      event.preventDefault();
      const given = [...new FormData(byId("inject"))].filter(([, text]) => text.trim());
      command({ do: "inject", kind: byId("kind").value, on: byId("on").value, settings: Object.fromEntries(given) });
    };
    byId("go").disabled = false;
    this.listDevices();
  }

  devicesFor(kind) {
    return [...this.suited].filter(([, kinds]) => kind in kinds).map(([name]) => name);
  }

  listDevices() {
    const before = byId("on").value, names = this.devicesFor(byId("kind").value);
    byId("on").replaceChildren(...names.map(name => new Option(name, name, false, name === before)));
    this.listFields();
  }

  listFields() {
    const kind = byId("kind").value, { help, fields } = this.kinds[kind], starter = this.suited.get(byId("on").value)[kind];
    const field = ({ key, help, choices, default: usual }) => element("label", { title: help }, key, choices
      ? element("select", { name: key }, ...choices.map(choice => new Option(choice, choice === usual ? "" : choice, false, choice === usual)))
      : element("input", { name: key, value: written(starter[key]), placeholder: written(usual), autocomplete: "off" }));
    byId("help").textContent = help.replaceAll("`", "");
    byId("error").textContent = "";
    byId("own").replaceChildren(...fields.filter(({ own }) => own).map(field));
    if (!byId("profile").children.length) byId("profile").append(...fields.filter(({ own }) => !own).map(field));
    this.suitShape();
  }

  suitShape() {
    const inputs = byId("inject").elements;
    for (const [key, shape] of Object.entries(SHAPE_OF)) {
      inputs[key].disabled = inputs[key].parentElement.hidden = inputs.shape.value !== shape;
    }
  }

  draw({ faults, clearable }, over) {
    const newest = faults.toReversed(), table = byId("faults");
    const acting = fault => !over && clearable.includes(fault.name);
    const span = fault => acting(fault) ? `from ${fault.start_s.toFixed(1)} s` : `${fault.start_s.toFixed(1)} to ${fault.end_s.toFixed(1)} s`;
    fillTable(table, newest.map(fault => ({
      state: acting(fault) ? "active" : fault.state,
      cells: [`${fault.name}${fault.name.startsWith(fault.kind) ? "" : `: ${fault.kind}`} on ${fault.on.join(", ")}`, span(fault)],
    })));
    newest.forEach((fault, index) => {
      const row = table.rows[index], cell = row.cells[2] ?? row.insertCell();
      const button = cell.firstChild ?? cell.appendChild(element("button", {}, "Clear"));
      button.hidden = !acting(fault);
      button.onclick = () => this.command({ do: "clear", name: fault.name });
    });
  }
}
