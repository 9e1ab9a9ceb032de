// A trend of some signals: history from the archive, then live values. Signals of one unit share a chart.

import { button, fill, h, setText } from "./dom.js";
import { clockText, durationText } from "./format.js";
import { WAITING, everyTick, get, link, onLeave, read, watch } from "./link.js";

const SPANS = [60, 600, 3600, 8 * 3600, 86400, 7 * 86400];
const STROKES = ["#1f2428", "#2b5d8c", "#5b7a52", "#7a5f8c", "#8a7355", "#4d8585"];
const DASHES = [[], [7, 4], [2, 3], [10, 3, 2, 3]];
const EVENT_REACH = 6;
const TIMES = [
  [86400, "{YYYY}-{MM}-{DD}", null, null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{YYYY}-{MM}-{DD}", null, "\n{YYYY}-{MM}-{DD}", null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", "\n{YYYY}-{MM}-{DD}", null, "\n{YYYY}-{MM}-{DD}", null, null, null, 1],
  [0.001, "{mm}:{ss}.{fff}", null, null, null, null, null, null, 1],
];

const short = (number) => (number == null ? "" : String(Number(number.toPrecision(6))));

/**
 * `groups` are `{unit, names, range, height}`. `concerns` picks the events to mark.
 * While `until` is null, the right edge is the present.
 */
export function trend(groups, concerns = () => true) {
  const names = groups.flatMap((group) => group.names);
  const lines = new Map(names.map((name) => [name, { time: [], value: [] }]));
  const shown = { span: Number(sessionStorage.span) || (link.plant.simulated ? 60 : 600), until: null };
  const note = h("p.note.event-note");
  let events = [];
  let [fetches, fetchedAt, journal, wasLost] = [0, 0, -1, false];

  const edges = () => [(shown.until ?? link.wall) - shown.span, shown.until ?? link.wall];
  const period = () => [["since", edges()[0] - shown.span / 50], ["until", edges()[1] + (shown.until ? shown.span / 50 : 5)]];

  async function fetchHistory() {
    const mine = ++fetches;
    fetchedAt = link.wall;
    fetchEvents();
    try {
      const found = await get("api/history", [...names.map((name) => ["name", name]), ...period()]);
      if (mine !== fetches) return;
      for (const [name, line] of lines) {
        // The archive is a second or two behind, so the newest live points stay.
        const { time, value } = found[name];
        const newer = shown.until ? -1 : line.time.findIndex((at) => at > (time.at(-1) ?? edges()[0]));
        const tail = (list) => (newer < 0 ? [] : list.slice(newer));
        lines.set(name, { time: [...time, ...tail(line.time)], value: [...value, ...tail(line.value)] });
      }
      setText(note, "");
    } catch (error) {
      if (mine === fetches) setText(note, `The history is missing: ${error.message}`);
    }
    draw();
  }

  async function fetchEvents() {
    journal = link.journal;
    const found = await get("api/events", [...period(), ["limit", 500]]).catch(() => ({ events }));
    events = found.events.filter(concerns);
  }

  function show(span, until) {
    const isNow = until == null || until >= link.wall;
    if (isNow && shown.until) for (const name of names) lines.set(name, { time: [], value: [] });
    Object.assign(shown, { span: Math.min(Math.max(span, 1), 400 * 86400), until: isNow ? null : until });
    if (SPANS.includes(span)) sessionStorage.span = span;
    draw();
    fetchHistory();
  }

  function markEvents(chart) {
    const { ctx, bbox } = chart;
    const size = 5 * devicePixelRatio;
    for (const event of events) {
      const x = chart.valToPos(event.time, "x", true);
      if (x < bbox.left || x > bbox.left + bbox.width) continue;
      ctx.fillStyle = event.level === "info" ? "#6b7278" : "#b3261e";
      ctx.fillRect(x, bbox.top, 1, event.level === "info" ? 3 * size : bbox.height);
      ctx.fill(new Path2D(`M${x - size} ${bbox.top - size}h${2 * size}l${-size} ${1.6 * size}z`));
    }
  }

  function explainEvents(chart) {
    if (!chart.cursor.event && chart.cursor.left >= 0) return;
    const near = events.filter((event) => Math.abs(chart.valToPos(event.time, "x") - chart.cursor.left) < EVENT_REACH);
    const words = near.slice(-3).map((event) => `${clockText(event.time).slice(11)} ${event.source}: ${event.message}`);
    if (!note.textContent.startsWith("The history")) setText(note, chart.cursor.left < 0 ? "" : words.join(" · "));
  }

  function chartOf({ unit, names, range, height = 220 }) {
    const place = h("div.chart", { role: "img", "aria-label": `Trend of ${names.join(", ")}` });
    // Noise in the last digit must not fill the chart as if it were an upset.
    const least = range?.every(Number.isFinite) ? Math.abs(range[1] - range[0]) / 50 : 0;
    const fit = (_, low, high) => {
      if (low == null) return [0, 1];
      const margin = Math.max((high - low) * 0.08, (least - (high - low)) / 2, Math.abs(high) * 1e-3) || 0.5;
      return [low - margin, high + margin];
    };
    const valueAt = (chart, _, series, index) => {
      const column = chart.data[series];
      let at = index ?? column.length - 1;
      while (at > 0 && column[at] === undefined) at--;
      return short(column[at]) || "no value";
    };
    const zoom = (chart) => {
      const { left, width } = chart.select;
      const [from, to] = [left, left + width].map((x) => chart.posToVal(x, "x"));
      chart.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
      if (width > 4) show(to - from, to);
    };
    const grid = { stroke: "#cfd3d6", width: 1 };
    const options = {
      width: 300,
      height,
      scales: { x: { range: edges }, y: { range: fit } },
      axes: [
        { grid, ticks: grid, values: TIMES, space: 90, size: 42 },
        { grid, ticks: grid, label: unit || " ", labelFont: "12px system-ui", labelSize: 14, size: 56, values: (_, all) => all.map(short) },
      ],
      series: [
        { label: "time", value: (_, time) => (time == null ? (shown.until ? "last" : "now") : clockText(time)) },
        ...names.map((label, index) => ({
          label,
          stroke: STROKES[index % STROKES.length],
          dash: DASHES[index % DASHES.length],
          width: 1.6,
          points: { show: false },
          value: valueAt,
        })),
      ],
      legend: { markers: { dash: (_, series) => ((series - 1) % DASHES.length ? "dashed" : "solid") } },
      cursor: { y: false, drag: { setScale: false }, sync: { key: "trend", filters: { pub: (kind) => kind.match(/move|leave/) } } },
      hooks: { draw: [markEvents], setSelect: [zoom], setCursor: [explainEvents] },
    };
    const chart = new uPlot(options, [[], ...names.map(() => [])], place);
    const sizer = new ResizeObserver(() => place.clientWidth && chart.setSize({ width: place.clientWidth, height }));
    sizer.observe(place);
    onLeave(() => {
      sizer.disconnect();
      chart.destroy();
    });
    const redraw = () => chart.setData(uPlot.join(names.map((name) => [lines.get(name).time, lines.get(name).value])));
    return { place, redraw };
  }

  const charts = groups.map(chartOf);
  const spans = SPANS.map((span) => button(durationText(span), () => show(span, shown.until)));
  const live = button("Live", () => show(shown.span, null));
  const scale = (by) => show(shown.span * by, shown.until && shown.until + (shown.span * (by - 1)) / 2);
  const controls = [
    button("←", () => show(shown.span, edges()[1] - shown.span / 2), "Earlier"),
    button("→", () => show(shown.span, edges()[1] + shown.span / 2), "Later"),
    button("+", () => scale(0.5), "Zoom in"),
    button("−", () => scale(2), "Zoom out"),
  ];

  function draw() {
    spans.forEach((one, index) => one.setAttribute("aria-pressed", SPANS[index] === shown.span));
    live.setAttribute("aria-pressed", !shown.until);
    for (const chart of charts) chart.redraw();
  }

  function append() {
    for (const [name, line] of lines) {
      const { value, quality } = read(name);
      const at = link.wall + (link.trouble ? 0.001 : 0);
      if (quality === WAITING || at <= line.time.at(-1)) continue;
      line.time.push(at);
      line.value.push(value == null ? null : Number(value));
    }
  }

  watch(names, () => {});
  everyTick(() => {
    if (shown.until) return;
    append();
    if (!link.trouble && (wasLost || link.wall - fetchedAt > Math.min(Math.max(shown.span / 20, 30), 600))) fetchHistory();
    else if (!link.trouble && journal !== link.journal) fetchEvents();
    wasLost = Boolean(link.trouble);
    draw();
  });
  const tools = fill(h("div.tools"), h("span.group", spans), h("span.group", controls), live);
  return h("div.trend", tools, charts.map((chart) => chart.place), note);
}

export function loopTrend(loop, height = 240) {
  const own = [loop.name, loop.pv, ...loop.tags, ...loop.alarms, ...loop.interlocks];
  const mentions = (text) => text.split(/\W+/).some((word) => own.includes(word));
  const groups = [
    { unit: loop.unit, names: [`${loop.name}.pv`, `${loop.name}.sp`], range: loop.range, height },
    { unit: loop.out_unit, names: [`${loop.name}.out`], range: loop.out_range, height: 150 },
  ];
  return trend(groups, (event) => mentions(event.source === "command" ? event.message : event.source));
}
