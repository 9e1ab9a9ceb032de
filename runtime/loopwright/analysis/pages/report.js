
"use strict";

// Okabe and Ito's (2008) palette, which people with any kind of colour vision can tell apart.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const TIME_UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];

const colour = (index) => COLOURS[index % COLOURS.length];
const short = (value) => (value == null ? "" : String(Number(value.toPrecision(6))));

function axis(label, size) {
  const values = (_, splits) => splits.map(short);
  return { label: label || null, labelSize: 16, labelFont: "12px system-ui", size, values, grid: { width: 1 } };
}

function extent(lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of lists.flat()) {
    if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const margin = Math.max((high - low) * 0.06, Math.abs(high) * 1e-4) || 0.5;
  return [low - margin, high + margin];
}

function mount(figure, height, options, data) {
  const cursor = { ...options.cursor, y: false };
  const chart = new uPlot({ ...options, cursor, width: figure.clientWidth, height }, data, figure);
  new ResizeObserver(() => chart.setSize({ width: figure.clientWidth, height })).observe(figure);
}

function shadeTrips(chart, tripped, seconds) {
  const { ctx, bbox } = chart;
  const lane = bbox.height / tripped.length;
  tripped.forEach((run, index) => {
    ctx.fillStyle = tripped.length > 1 ? `${colour(run.colour)}30` : "#b3261e22";
    for (const span of run.spans) {
      const [from, to] = span.map((time) => chart.valToPos(time / seconds, "x", true));
      ctx.fillRect(from, bbox.top + index * lane, Math.max(to - from, 1), lane);
    }
  });
}

function markLimits(chart, limits, scale) {
  const { ctx, bbox } = chart;
  ctx.fillStyle = "#555d66";
  for (const limit of limits ?? []) {
    const at = chart.valToPos(limit, scale, true);
    if (scale === "y") ctx.fillRect(bbox.left, at, bbox.width, 1);
    else ctx.fillRect(at, bbox.top, 1, bbox.height);
  }
}

function clipped(draw) {
  return (chart) => {
    const { ctx, bbox } = chart;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    draw(chart);
    ctx.restore();
  };
}

function trend(figure, panel, kind, range) {
  const [unit, seconds] = TIME_UNITS.find(([, size]) => panel.duration >= 4 * size) ?? ["s", 1];
  const lines = panel[kind];
  const behind = (chart) => {
    shadeTrips(chart, panel.tripped, seconds);
    if (kind === "trend") markLimits(chart, panel.within, "y");
  };
  // A line keeps only the points that shape it, so between them the legend gives the one before.
  const valueAt = (chart, _, series, index) => {
    while (index > 0 && chart.data[series][index] === undefined) index--;
    return index == null ? "" : short(chart.data[series][index]) || "bad";
  };
  const options = {
    scales: { x: { time: false }, y: { range } },
    axes: [axis(null, 26), axis(kind === "trend" ? panel.of_unit : panel.output_unit, 62)],
    series: [
      { label: `time, ${unit}`, value: (_, time) => short(time) },
      ...lines.map((line) => ({
        label: line.label,
        stroke: colour(line.colour),
        width: line.dashed ? 1 : 1.5,
        dash: line.dashed ? [6, 4] : undefined,
        points: { show: false },
        value: valueAt,
      })),
    ],
    legend: { markers: { dash: (_, series) => (lines[series - 1].dashed ? "dashed" : "solid") } },
    cursor: { sync: { key: panel.scenario } },
    hooks: { drawClear: [clipped(behind)] },
  };
  const data = uPlot.join(lines.map((line) => [line.x.map((time) => time / seconds), line.y]));
  mount(figure, kind === "trend" ? 240 : 150, options, data);
}

function histogram(figure, panel, most) {
  const options = {
    scales: { x: { time: false }, y: { range: [0, most * 1.05 || 1] } },
    axes: [axis(null, 26), axis("% of the time", 62)],
    series: [
      { label: "from", value: (_, edge) => short(edge) },
      ...panel.histogram.map((run) => ({
        label: run.label,
        stroke: colour(run.colour),
        fill: `${colour(run.colour)}40`,
        paths: uPlot.paths.stepped({ align: 1 }),
        points: { show: false },
      })),
    ],
    cursor: { drag: { x: false } },
    hooks: { draw: [clipped((chart) => markLimits(chart, panel.within, "x"))] },
  };
  mount(figure, 130, options, [panel.edges, ...panel.histogram.map((run) => [...run.y, 0])]);
}

JSON.parse(document.getElementById("topics").textContent).forEach(({ panels }, row) => {
  const values = (kind) => panels.flatMap((panel) => panel[kind].map((line) => line.y));
  const ranges = {
    trend: extent([...values("trend"), ...panels.map((panel) => panel.within ?? [])]),
    output: extent(values("output")),
  };
  const figures = document.querySelectorAll(".topic")[row].querySelectorAll("figure");
  panels.forEach((panel, column) => {
    for (const kind of ["trend", "output"]) {
      if (panel[kind].some((line) => line.x.length)) trend(figures[column], panel, kind, ranges[kind]);
    }
    if (panel.histogram.length) histogram(figures[column], panel, Math.max(...values("histogram").flat()));
  });
});
