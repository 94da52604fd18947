// The last two minutes, a sample a second.

import { byId, html, number, roundUp, svg } from "./dom.js";

const [BLUE, ORANGE, BLACK] = ["#0072b2", "#e69f00", "#222222"];
const SPAN_S = 120;
const CHARTS = [
  {
    title: "Outcomes",
    unit: "a second",
    stacked: true,
    series: [["edge", "On board", BLUE], ["cloud", "Cloud", ORANGE], ["local", "Not placed", BLACK]],
  },
  { title: "Bandwidth cost", unit: "Mbps a link", series: [["bandwidth_cost_mbps", "Now", BLUE]] },
  { title: "Network delay", unit: "ms", series: [["network_delay_ms", "New placements", BLUE]] },
  { title: "Conflicts", unit: "a second", series: [["conflicts", "Now", BLUE]] },
  {
    title: "Decision latency",
    unit: "ms",
    series: [["latency_p50_ms", "Median", BLUE], ["latency_p99_ms", "99% within", ORANGE]],
  },
];

const figures = CHARTS.map(({ title, unit }) =>
  html(
    "figure",
    {},
    html("figcaption", {}, `${title} `, html("small", {}, unit)),
    html("ul", {}),
    svg("svg", { role: "img", "aria-label": `${title} over the last two minutes` }),
  ),
);
byId("charts").append(...figures);

export function drawCharts(samples, nowS) {
  const recent = samples.filter((sample) => sample.at_s >= nowS - SPAN_S);
  CHARTS.forEach((chart, index) => draw(figures[index], chart, recent, nowS));
}

function draw(figure, { series, stacked }, samples, nowS) {
  const [, legend, plot] = figure.children;
  legend.replaceChildren(
    ...series.map(([key, label, colour]) => {
      const [swatch, latest] = [html("span", {}), samples.at(-1)?.[key] ?? null];
      swatch.style.background = colour;
      return html("li", {}, swatch, `${label} ${latest === null ? "–" : number(latest, latest < 10 ? 1 : 0)}`);
    }),
  );

  const level = (sample, index) =>
    stacked ? series.slice(0, index + 1).reduce((sum, [key]) => sum + sample[key], 0) : sample[series[index][0]];
  const top = roundUp(Math.max(1, ...samples.flatMap((sample) => series.map((_, index) => level(sample, index)))));
  const { width, height } = plot.getBoundingClientRect();
  const [left, bottom] = [40, height - 16];
  const x = (atS) => left + (width - left) * (1 - (nowS - atS) / SPAN_S);
  const y = (value) => bottom - (bottom - 8) * (value / top);

  const shapes = series.map(([, , colour], index) => {
    const points = samples.map((sample) => [x(sample.at_s), level(sample, index)]);
    if (stacked) {
      const outline = points.length ? [[points[0][0], 0], ...points, [points.at(-1)[0], 0]] : [];
      return svg("polygon", { fill: colour, points: outline.map(([at, value]) => `${at},${y(value)}`).join(" ") });
    }
    // A second with nothing to measure is a gap, and not a zero.
    const steps = points.map(([at, value], n) =>
      value === null ? "" : `${(points[n - 1]?.[1] ?? null) === null ? "M" : "L"}${at},${y(value)}h0`,
    );
    return svg("path", { class: "line", stroke: colour, d: steps.join("") });
  });
  plot.replaceChildren(
    ...[0, top / 2, top].flatMap((value) => [
      svg("line", { class: "rule", x1: left, x2: width, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, number(value, 1)),
    ]),
    svg("text", { x: left, y: height - 2 }, "2 min ago"),
    svg("text", { x: width, y: height - 2, "text-anchor": "end" }, "now"),
    ...shapes.reverse(),
  );
}
