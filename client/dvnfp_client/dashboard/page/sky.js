// The constellation, coloured by use, with the chosen placement's chain on top.

import { camera } from "./camera.js";
import { byId, html, join, number, roundUp, say, set, svg } from "./dom.js";
import { gridView, mapView } from "./views.js";

// From pale to dark, so that it reads without colour vision too.
const RAMP = [[222, 230, 238], [134, 203, 196], [43, 146, 160], [46, 84, 143], [59, 24, 96]];
const LABEL_RADIUS = 13;
const SHELL_COLOURS = ["#0072b2", "#e69f00", "#007a5a", "#7b3294", "#8c510a", "#56b4e9", "#1c2430", "#a6a600"];
const shellColour = (number) => SHELL_COLOURS[number % SHELL_COLOURS.length];

const sky = byId("sky");
const [land, night, feeders, links, earlier, chain, sites, satellites, marks] = [
  svg("path", { class: "land" }),
  svg("path", { class: "night" }),
  ...["feeders", "links", "earlier", "chain", "sites", "satellites", "marks"].map((name) => svg("g", { class: name })),
];
sky.append(land, night, feeders, links, earlier, chain, sites, satellites, marks);
for (const ramp of document.querySelectorAll(".ramp")) {
  ramp.style.background = `linear-gradient(to right, ${RAMP.map((stop) => `rgb(${stop})`)})`;
}

// Each of a satellite's resources: how much is used, how much there is, and what that counts.
export const resourcesOf = (s) => [
  [s.cpu_used, s.cpu, "CPUs"],
  [s.memory_gb_used, s.memory_gb, "GB"],
  ...Object.entries(s.resources).map(([name, size]) => [s.resources_used?.[name], size, name]),
];
export const satelliteUse = (s) => Math.max(...resourcesOf(s).map(([used, size]) => used / (size || 1)));
export const linkMbps = (link) => link.bandwidth_mbps * (link.duplex ? 2 : 1);
const linkUse = (link) => link.used_mbps / (linkMbps(link) || 1);

export function drawSky(state, outlines, chosen, placement, choose) {
  const width = sky.getBoundingClientRect().width;
  const placesOf = (things) => new Map(things.map(({ id, at }) => [id, at]));
  const [inSky, onGround] = [placesOf(state.satellites), placesOf(state.sites)];
  const view = state.orbits ? mapView(inSky.size, width, camera) : gridView([...inSky.values(), ...onGround.values()], width);
  set(sky, { height: view.height, class: state.orbits ? `map${camera.zoom > 1 ? " zoomed" : ""}` : "grid" });
  if (state.orbits) drawMapBar(state);
  const shapes = (all) => all.map((outline) => `M${outline.map(view.point).join("L")}Z`).join("");
  set(land, { d: shapes(outlines) });
  set(night, { d: shapes(state.night.length ? [state.night] : []) });
  byId("battery-key").hidden = state.satellites.every((s) => s.floor === null);

  const button = (kind, key, ...children) => {
    const element = svg("g", { role: "button", tabindex: 0 }, svg("title", {}), ...children);
    element.addEventListener("click", () => choose(kind, key));
    element.addEventListener("keydown", (event) => event.key === "Enter" && choose(kind, key));
    return element;
  };
  drawLinks(state, view, inSky, chosen, button);
  drawSatellites(state, view, chosen, button);
  feeders.replaceChildren(
    ...state.cloud_links.map(({ ends: [gateway, site], up }) =>
      svg("path", { class: up ? "feeder" : "feeder down", d: view.path(inSky.get(gateway), onGround.get(site)) }),
    ),
  );
  sites.replaceChildren(
    ...state.sites.flatMap(({ id, at, down }) => {
      const [[x, y], kind, name] = [view.point(at), down ? "site down" : "site", clipped(id, 12)];
      if (!state.orbits) return [tag(kind, name, [x, y], 24)];
      // On the map the name goes below, clear of a satellite that is overhead; and only if there is room.
      const named = view.radius >= 6 ? [tag(kind, name, [x, y + 2.6 * view.radius], 16)] : [];
      return [svg("circle", { cx: x, cy: y, r: 3 }), ...named];
    }),
  );
  drawChain(placement, view, inSky, onGround);
}

function drawMapBar({ orbits_time: time, time_scale: scale, shells }) {
  byId("map-bar").hidden = false;
  const pace = scale === 1 ? "" : scale ? `, and runs ${number(scale, 2)} times as fast as ours` : ", and stands still";
  say(byId("clock"), `The orbits' clock reads ${time}${pace}.`);
  const entry = (name, index) => {
    const ring = html("span", {});
    ring.style.borderColor = shellColour(index);
    return html("li", {}, ring, `Shell ${index + 1}: ${name}`);
  };
  byId("shells").replaceChildren(...(shells.length > 1 ? shells.map(entry) : []));
}

function drawLinks(state, view, places, chosen, button) {
  // Links are seldom as full as satellites, so they get a scale of their own.
  const fullPercent = Math.min(100, roundUp(Math.max(5, ...state.links.map((link) => 100 * linkUse(link)))));
  say(byId("link-scale"), `${fullPercent}% full`);
  const keyOf = (link) => JSON.stringify(link.ends);
  join(
    links,
    state.links,
    keyOf,
    (link) => button("link", keyOf(link), svg("path", { class: "target" }), svg("path", { class: "wire" })),
    (element, link) => {
      const [title, target, wire] = element.children;
      const [d, share] = [view.path(...link.ends.map((end) => places.get(end))), (100 * linkUse(link)) / fullPercent];
      set(element, { class: `link${link.up ? "" : " down"}`, "aria-pressed": chosen.link === keyOf(link) });
      say(title, `The link between ${link.ends.join(" and ")}`);
      set(target, { d });
      set(wire, { d, stroke: colour(0.06 + 0.94 * share), "stroke-width": Math.min(4, 1 + view.radius / 7) });
    },
  );
}

function drawSatellites(state, { point, radius }, chosen, button) {
  const gateways = new Set(state.cloud_links.map((link) => link.ends[0]));
  const [inside, beside] = [radius >= LABEL_RADIUS, state.orbits && radius >= 6];
  join(
    satellites,
    state.satellites,
    (s) => s.id,
    (s) => button("satellite", s.id, svg("rect", {}), svg("text", {}), svg("text", { class: "note" }), svg("path", { class: "battery" }), svg("path", { class: "charge" })),
    (element, s) => {
      const [title, body, name, note, battery, charge] = element.children;
      const [use, noted] = [s.up ? satelliteUse(s) : 0, radius >= 20];
      set(element, {
        class: `satellite${s.up ? "" : " down"}${use > 0.42 ? " dark" : ""}${s.sunlit === false ? " eclipsed" : ""}`,
        transform: `translate(${point(s.at)})`,
        "aria-pressed": chosen.satellite === s.id,
      });
      const rx = gateways.has(s.id) ? radius / 6 : radius;
      set(body, { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, rx, fill: colour(use) });
      if (state.shells.length > 1) Object.assign(body.style, s.up ? { stroke: shellColour(s.shell), strokeWidth: 2.5 } : { stroke: "" });
      // A bar beneath it shows how much is left above the floor.
      const bar = (share) => (s.up && s.charge !== null ? `M${-radius},${radius + 4}h${2 * radius * Math.max(0, share)}` : "");
      set(battery, { d: bar(1) });
      set(charge, { d: bar((s.charge - s.floor) / (1 - s.floor || 1)) });
      say(title, s.id);
      say(set(name, { y: inside ? -6 * noted : -radius - 7 }), inside || beside ? shortName(s.id, inside ? radius / 4.4 : 8) : "");
      say(set(note, { y: 9 }), !noted ? "" : s.ready ? `${number(100 * use)}%` : s.up ? "starting" : "down");
    },
  );
}

function drawChain(placement, view, inSky, onGround) {
  const labels = new Map();
  const label = (place, text) => labels.set(place, [...(labels.get(place) ?? []), text]);
  const pathsOf = ({ routes, site }, [source, destination]) => {
    const [first, ...rest] = routes.map((route) => route.map((s) => inSky.get(s)));
    const walk = [source, ...first, onGround.get(site), ...rest.flat(), destination].filter(Boolean);
    return walk.slice(1).flatMap((place, index) => (place === walk[index] ? [] : [view.path(walk[index], place)]));
  };
  const paths = placement ? pathsOf(placement, placement.ends) : [];
  if (placement) {
    const [routes, site] = [placement.routes.map((route) => route.map((s) => inSky.get(s))), onGround.get(placement.site)];
    placement.ends.forEach((place, index) => place && label(place, ["user", "destination"][index]));
    label(routes[0][0], "in");
    placement.functions.forEach((_, index) => label(site ?? routes[index].at(-1), `VNF ${index + 1}`));
    label(routes.at(-1).at(-1), "out");
  }
  const left = (placement?.handovers ?? []).flatMap((way) => pathsOf(way, []));
  earlier.replaceChildren(...[...new Set(left)].map((d) => svg("path", { d })));
  set(chain, { class: placement?.down ? "chain lapsed" : "chain" });
  join(chain, [...new Set(paths)], (d) => d, (d) => svg("path", { d }), () => {});
  marks.replaceChildren(
    ...[...labels].map(([place, texts]) => {
      const [x, y] = view.point(place);
      // An end on the ground is labelled above, clear of the satellite over it.
      const offset = placement.ends.includes(place) ? -14 : view.radius + 6;
      return tag("mark", clipped(texts.join(", ").replaceAll(/(?<=\d, )VNF /g, ""), 26), [x, y + offset], 17);
    }),
  );
}

function tag(kind, text, at, height) {
  const width = 6.4 * text.length + 0.8 * height;
  const box = svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: height / 2 });
  return svg("g", { class: kind, transform: `translate(${at})` }, box, svg("text", {}, text));
}

function colour(share) {
  const at = Math.min(1, Math.max(0, share || 0)) * (RAMP.length - 1);
  const [low, high] = [RAMP[Math.floor(at)], RAMP[Math.ceil(at)]];
  return `rgb(${low.map((value, channel) => Math.round(value + (high[channel] - value) * (at % 1)))})`;
}

const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
// Names such as IRIDIUM 106 differ at their ends.
const shortName = (id, most) => (id.length > most ? clipped(id.trim().split(/[\s-]/).at(-1), Math.floor(most)) : id);
