// Asks for the state once a second, shows it, and passes on what the user presses.

import { steerCamera } from "./camera.js";
import { drawCharts } from "./charts.js";
import { byId, html, join, number, say, set } from "./dom.js";
import { drawSky, linkMbps, resourcesOf } from "./sky.js";

const PERIOD_MS = 1000;
const byNumber = new Intl.Collator("en", { numeric: true });
const TOTALS = { edge: "Placed on board", cloud: "In the cloud", local: "Not placed", healed: "Healed", lost: "Lost" };

// A placement stays chosen beside a satellite or a link, so that one can break its chain and watch.
const chosen = { placement: null, satellite: null, link: null };
let state = null;
let outlines = null;
let fault = null;
let refusal = "";
let silent = false;

async function refresh() {
  const [run, id] = JSON.parse(chosen.placement) ?? [];
  try {
    const latest = await (await fetch(`state?${new URLSearchParams(id ? { run, id } : {})}`)).json();
    outlines ??= latest.orbits ? (await (await fetch("land.json")).json()).land : [];
    if (!state) set(byId("rate"), { value: latest.traffic.rate, max: latest.traffic.max_rate });
    [state, silent] = [latest, false];
  } catch {
    silent = true;
  }
  draw();
}

async function press(button, order) {
  button.disabled = true;
  try {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(order) };
    refusal = (await (await fetch("press", request)).json()).error ?? "";
  } catch {
    silent = true;
  }
  await refresh();
  button.disabled = false;
}

function choose(kind, key) {
  const next = chosen[kind] === key ? null : key;
  Object.assign(chosen, { satellite: null, link: null, [kind]: next });
  refusal = "";
  draw();
}

function draw() {
  let trouble = state?.answering ? refusal : "No satellite answers.";
  if (silent) trouble = "The dashboard's server does not answer. This is the last that it said.";
  say(byId("trouble"), trouble);
  byId("trouble").hidden = !trouble;
  if (!state) return;

  const placement = state.placements.find((each) => keyOf(each) === chosen.placement);
  say(byId("name"), `${state.name}, ${state.planner}`);
  say(byId("toggle"), state.traffic.running ? "Stop traffic" : "Start traffic");
  byId("rate").disabled = state.traffic.running;
  drawTotals();
  drawChosen(placement);
  drawSky(state, outlines, chosen, placement, choose);
  byId("marks-key").hidden = !placement;
  drawPlacements();
  drawEvents();
  drawCharts(state.samples, state.now_s);
}

function drawTotals() {
  const names = state.orbits ? { ...TOTALS, handovers: "Handovers" } : TOTALS;
  const show = (id, figures) =>
    byId(id).replaceChildren(...figures.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
  show("now", [
    ["Satellites up", `${state.satellites.filter((s) => s.up).length}/${state.satellites.length}`],
    ["Chains placed", number(state.running)],
  ]);
  const totals = Object.entries(names).map(([key, name]) => [name, number(state.totals[key] ?? 0)]);
  show("totals", [...totals, ...downtime(state.availability)]);
}

function downtime({ availability, down_s: downS, hit, heal_p50_s: medianS, heal_max_s: worstS }) {
  if (!downS) return [];
  return [
    ["Hit by faults", number(hit)],
    ["Availability, about", `${number(Math.floor(availability * 1e4) / 100, 2)}%`],
    ["Heal, median / worst", worstS === null ? "none yet" : `${number(medianS, 1)} / ${number(worstS, 1)} s`],
  ];
}

function drawChosen(placement) {
  const satellite = state.satellites.find((s) => s.id === chosen.satellite);
  const link = state.links.find((each) => JSON.stringify(each.ends) === chosen.link);
  const about = satellite ? aboutSatellite(satellite) : link ? aboutLink(link) : { text: aboutPlacement(placement) };
  say(byId("about"), about.text);
  fault = about.order;
  say(set(byId("fault"), { class: ["kill", "cut"].includes(fault?.action) ? "danger" : "" }), about.button ?? "");
  byId("fault").hidden = !fault;
}

function aboutSatellite(s) {
  if (s.up) {
    const use = resourcesOf(s).map(([used, size, unit]) => `${number(used, 1)} of ${size} ${unit}`).join(" and ");
    const where = `It is in ${s.sunlit ? "sunlight" : "eclipse"}`;
    const battery = s.charge === null ? "" : ` ${where}, and its battery is at ${number(100 * s.charge, 1)}%, with a floor of ${number(100 * s.floor)}%.`;
    const text = `${s.id} ${s.drained ? "is drained, and " : ""}holds ${use}.${battery}`;
    if (!s.faults_enabled) return { text: `${text} Its fault calls are off.` };
    if (state.sharing_processes.includes(s.id)) return { text: `${text} It shares a process, so it cannot be killed alone.` };
    return { text, button: `Kill ${s.id}`, order: { action: "kill", satellite: s.id } };
  }
  const waiting = state.waiting ? `Chains that wait to be placed again: ${number(state.waiting)}.` : "No chain is waiting to move.";
  const text = `${s.id} is down. ${waiting}`;
  if (!Object.hasOwn(state.returns_in_s, s.id)) {
    return { text, button: `Start ${s.id}`, order: { action: "start", satellite: s.id } };
  }
  return { text: `${text} It starts again in ${number(state.returns_in_s[s.id])} s.` };
}

function aboutLink(link) {
  const name = `The link between ${link.ends.join(" and ")}`;
  const ends = state.satellites.filter((s) => link.ends.includes(s.id));
  const [action, button] = link.up ? ["cut", "Cut the link"] : ["mend", "Mend the link"];
  const reserved = `${number(link.used_mbps ?? 0, 1)} of ${number(linkMbps(link), 1)} Mbps reserved`;
  const use = `has ${reserved}, and takes ${number(link.delay_ms, 2)} ms`;
  const offer = ends.every((s) => s.up && s.faults_enabled) && { button, order: { action, link: link.ends } };
  return { text: `${name} ${link.up ? use : `is down${link.cause ? ` (${link.cause})` : ""}`}.`, ...offer };
}

function aboutPlacement(placement) {
  if (!placement) {
    const ended = chosen.placement ? `${JSON.parse(chosen.placement)[1]} has ended. ` : "";
    return state.running
      ? `${ended}Choose a placement to draw its chain. Then kill a satellite on it, or cut a link, and watch it heal.`
      : `${ended}Start traffic, or choose a satellite or a link.`;
  }
  const { id, routes, functions, hosts, site, delay_ms: delayMs, moves, down } = placement;
  if (down) return `${id} has lost a part of its chain, and waits to be placed again.`;
  const vnfs = functions.slice(0, 8).map((name, index) => `${name || `VNF ${index + 1}`} at ${site ?? hosts[index]}`);
  const steps = [`in at ${routes[0][0]}`, ...vnfs, ...(functions.length > 8 ? ["…"] : []), `out at ${routes.at(-1).at(-1)}`];
  const moved = moves ? ` It has moved ${moves === 1 ? "once" : `${moves} times`}.` : "";
  return `${id} takes ${number(delayMs, 1)} ms: ${steps.join(", ")}.${moved}${aboutHandovers(placement)}${aboutUsage(state.usage)}`;
}

function aboutUsage(usage) {
  if (!usage) return "";
  const of = (used, reserved, digits) => `${number(used, digits)} of ${number(reserved, digits)}`;
  const rates = `${of(usage.entering_mbps, usage.reserved_entering_mbps, 1)} Mbps in, and ${of(usage.leaving_mbps, usage.reserved_leaving_mbps, 1)} out`;
  const vnfs = usage.vnfs.slice(0, 8).map(
    (each) => ` VNF ${each.vnf + 1} uses ${of(each.cores, each.reserved_cores, 3)} real cores, and ${of(each.memory_mb, each.reserved_memory_mb, 0)} MB.`,
  );
  return ` It carries ${rates}.${vnfs.join("")}`;
}

function aboutHandovers({ handovers }) {
  if (!handovers.length) return "";
  const ends = (way) => `${way[0][0]} → ${way.at(-1).at(-1)}`;
  const each = handovers.map((left) => `from ${ends(left.routes)} at ${timeOf(left.at_s)}`);
  return ` It was last handed over ${each.toReversed().join(", and before that ")}; those ways are drawn faintly.`;
}

function drawPlacements() {
  const more = state.running > state.placements.length ? `, ${state.placements.length} of ${number(state.running)}` : "";
  say(byId("listed"), `longest-lived first${more}`);
  const endS = (each) => Math.round(each.end_s ?? 1e15);
  join(
    byId("placements"),
    state.placements.toSorted((a, b) => endS(b) - endS(a) || byNumber.compare(a.id, b.id)),
    keyOf,
    (each) => {
      const button = html("button", {}, html("b", {}, each.id), ...[1, 2, 3].map(() => html("span", {})));
      button.addEventListener("click", () => choose("placement", keyOf(each)));
      return html("li", {}, button);
    },
    (row, each) => {
      const [, way, delay, left] = set(row.firstChild, { "aria-pressed": keyOf(each) === chosen.placement }).children;
      const stops = [each.routes[0][0], ...(each.site ? [each.site] : []), each.routes.at(-1).at(-1)];
      const note = each.down ? ", down" : each.moves && !state.orbits ? ", moved" : "";
      say(set(way, { class: each.down ? "bad" : note ? "good" : "" }), stops.join(" → ") + note);
      say(delay, `${number(each.delay_ms)} ms`);
      say(set(left, { title: "Lifetime left" }), each.end_s ? `${number(Math.max(0, each.end_s - state.now_s))} s` : "stays");
    },
  );
}

function drawEvents() {
  join(
    byId("events"),
    state.events.toReversed(),
    (event) => JSON.stringify(event),
    ({ at_s: atS, tone, text, key }) => {
      const time = html("time", {}, timeOf(atS));
      const row = html("li", { class: key ? `${tone} draws` : tone }, time, text);
      if (key) row.addEventListener("click", () => choose("placement", JSON.stringify(key)));
      return row;
    },
    () => {},
  );
}

const timeOf = (atS) => new Date(atS * 1000).toLocaleTimeString("en-GB");
const keyOf = (placement) => JSON.stringify(placement.key);

byId("traffic").addEventListener("submit", (event) => {
  event.preventDefault();
  const start = { action: "start_traffic", rate: byId("rate").valueAsNumber };
  press(byId("toggle"), state?.traffic.running ? { action: "stop_traffic" } : start);
});
byId("fault").addEventListener("click", () => press(byId("fault"), fault));
addEventListener("resize", draw);
steerCamera(byId("sky"), draw);

for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, PERIOD_MS));
}
