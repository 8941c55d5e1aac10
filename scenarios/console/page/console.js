// Asks for what is new, draws it, and only then asks again: a slow page just sees less.

import { Cameras } from "./cameras.js";
import { Faults } from "./faults.js";
import { byId, element, fillTable, setText } from "./parts.js";
import { Plan } from "./plan.js";
import { Strips } from "./strips.js";

const POLL_MS = 100, TICKS_KEPT = 1200, SERIAL_ROWS = 40, RETRIES = 3, SPEEDS = [0.1, 0.25, 0.5, 1, 2, 4, 10];
const headers = { "X-Token": encodeURIComponent(new URLSearchParams(location.search).get("token") ?? "") };
const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));

async function ask(path, command) {
  const answer = await fetch(`api/${path}`, command ? { method: "POST", headers, body: JSON.stringify(command) } : { headers });
  const content = await answer.json();
  if (!answer.ok) throw new Error(content.error);
  return content;
}

async function command(wanted) {
  byId("error").textContent = await ask("command", wanted).then(() => "", error => error.message);
}

class Page {
  constructor(description) {
    const { name, devices, live } = description;
    Object.assign(this, { description, ticks: [], traffic: [], over: false, turns: 0 });
    document.title = `${name} · hil-bench console`;
    setText(byId("name"), name);
    setText(byId("description"), description.description);
    setText(byId("status"), "Preparing");
    byId("armed").hidden = !description.armed;
    this.cameras = new Cameras(devices);
    this.plan = new Plan(devices, () => this.draw());
    this.strips = new Strips(description);
    this.faults = new Faults(description.menu, command);
    byId("speed").append(...SPEEDS.map(speed => new Option(`${speed}×`, speed, false, speed === 1)));
    if (live.length) byId("pause").title = byId("speed").title = `${live.join(", ")}: works in real time`;
    byId("pause").onclick = () => command({ do: "pace", speed: this.now.speed, paused: !this.now.paused });
    byId("speed").onchange = () => command({ do: "pace", speed: Number(byId("speed").value), paused: this.now.paused });
    byId("save").onclick = () => {
      const href = URL.createObjectURL(new Blob([this.scenario], { type: "application/toml" }));
      element("a", { href, download: `${name}-console.toml` }).click();
    };
    byId("serial-panel").hidden = !devices.some(device => device.line);
    onresize = byId("line").onchange = () => this.draw();
  }

  get now() {
    return this.ticks.at(-1);
  }

  async take(state) {
    for (const tick of state.ticks) {
      if (this.now?.time_s === tick.time_s) this.ticks.pop();
      if (this.ticks.push(tick) > TICKS_KEPT) this.ticks.shift();
    }
    if (!byId("hold").checked) this.traffic = state.traffic;
    this.scenario = state.scenario ?? this.scenario;
    byId("save").disabled = !this.scenario;
    await this.cameras.take(state.frames);
    if (state.ticks.length) this.draw(true);
  }

  draw(inTurn = false) {
    const { now, description: { start_s, end_s, live } } = this;
    if (!now) return;
    if (!this.over) setText(byId("status"), now.paused ? "Paused" : live.length ? "Running in real time" : "Running");
    setText(byId("time"), `${now.time_s.toFixed(1)} of ${+end_s.toFixed(1)} s`);
    byId("progress").value = (now.time_s - start_s) / (end_s - start_s);
    byId("pause").textContent = now.paused ? "Resume" : "Pause";
    byId("pause").disabled = byId("speed").disabled = this.over || live.length > 0;
    if (this.speed !== now.speed) {
      if (!SPEEDS.includes(now.speed)) byId("speed").append(new Option(`${now.speed}×`, now.speed));
      byId("speed").value = this.speed = now.speed;
    }
    fillTable(byId("devices"), now.devices.map(({ name, state, reports, detail }) => ({ state, cells: [name, state, String(reports), detail] })));
    this.faults.draw(now, this.over);
    this.cameras.draw(now);
    // The browser may share its cores with the run, so the charts take turns.
    const all = !inTurn || now.paused || !this.turns;
    if (all || this.turns % 2) this.plan.draw(this.ticks);
    if (all || this.turns % 4 === 0) this.strips.draw(this.ticks);
    this.turns++;
    this.drawTraffic();
  }

  drawTraffic() {
    const choice = byId("line");
    for (const device of new Set(this.traffic.map(row => row.device))) {
      if (![...choice.options].some(option => option.value === device)) choice.append(new Option(device, device));
    }
    const rows = this.traffic.filter(row => !choice.value || row.device === choice.value).sort((a, b) => b.time_s - a.time_s);
    fillTable(byId("serial"), rows.slice(0, SERIAL_ROWS).map(row => ({
      state: row.damaged ? "damaged" : "",
      cells: [row.time_s.toFixed(3), `${row.sent ? "→" : "←"} ${row.device}`, row.meaning, row.hex],
    })));
  }

  finish() {
    this.over = true;
    for (const control of byId("inject").elements) control.disabled = true;
    this.draw();
  }
}

function conclude(text, tone) {
  setText(byId("status"), text);
  document.querySelector("header").className = tone;
}

async function watch() {
  const page = new Page(await ask("description"));
  for (let seen = 0, failures = 0; ;) {
    const paced = sleep(POLL_MS), state = await ask(`state/${seen}`).catch(() => null);
    failures = state ? 0 : failures + 1;
    if (state) {
      seen = state.number;
      await page.take(state);
    }
    if (state?.verdict || failures > RETRIES) {
      page.finish();
      return conclude(state?.verdict.headline ?? "The run has ended: see the terminal", state ? state.verdict.passed ? "good" : "bad" : "");
    }
    await paced;
  }
}

watch().catch(error => conclude(error.message, "bad"));
