// A trend of some signals: history from the archive, then live values. Signals of one unit share a chart.

import { fill, h, setText, viewButton as button } from "./dom.js";
import { clockText, durationText } from "./format.js";
import { GOOD, UNCERTAIN, WAITING, everyTick, get, link, onLeave, read, singly, watch } from "./link.js";
import { readingText } from "./widgets.js";

const SPANS = [60, 600, 3600, 8 * 3600, 86400, 7 * 86400];
const STROKES = ["#1f2428", "#2b5d8c", "#5b7a52", "#7a5f8c", "#8a7355", "#4d8585"];
const DASHES = [[], [7, 4], [2, 3], [10, 3, 2, 3]];
const EVENT_REACH = 6;
const MOST_EVENTS = 500;
const MOST_POINTS = 12000;
const ARCHIVE_LAG_S = 5;
const TIMES = [
  [86400, "{YYYY}-{MM}-{DD}", null, null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{YYYY}-{MM}-{DD}", null, "\n{YYYY}-{MM}-{DD}", null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", "\n{YYYY}-{MM}-{DD}", null, "\n{YYYY}-{MM}-{DD}", null, null, null, 1],
  [0.001, "{mm}:{ss}.{fff}", null, null, null, null, null, null, 1],
];

const blank = () => ({ time: [], value: [], uncertain: [] });

const short = (number) => (number == null ? "" : String(Number(number.toPrecision(6))));

/**
 * `groups` are `{unit, names, range, height}`. `concerns` picks the events to mark.
 * While `until` is null, the right edge is the present.
 */
export function trend(groups, concerns = () => true) {
  const names = groups.flatMap((group) => group.names);
  const lines = new Map(names.map((name) => [name, blank()]));
  const shown = { span: Number(sessionStorage.span) || (link.plant.simulated ? 60 : 600), until: null };
  const [note, unmarked] = [h("p.note.event-note"), h("p.note")];
  let events = [];
  let [fetching, fetchedAt, journal, wasLost] = [null, 0, -1, false];
  onLeave(() => fetching?.abort());

  const edges = () => [(shown.until ?? link.wall) - shown.span, shown.until ?? link.wall];
  const period = () => [["since", edges()[0] - shown.span / 50], ["until", edges()[1] + (shown.until ? shown.span / 50 : 5)]];

  async function fetchHistory() {
    fetching?.abort();
    const mine = (fetching = new AbortController());
    fetchedAt = link.wall;
    fetchEvents();
    try {
      const found = await get("api/history", [...names.map((name) => ["name", name]), ...period()], mine.signal);
      if (mine !== fetching) return;
      for (const [name, line] of lines) {
        // The archive is a second or two behind, so the newest live points stay.
        const { time, value, uncertain } = found[name];
        const newer = shown.until ? -1 : line.time.findIndex((at) => at > (time.at(-1) ?? edges()[0]));
        const tail = (list) => (newer < 0 ? [] : list.slice(newer));
        const doubts = shown.until ? [] : line.uncertain.filter(([, to]) => to > (time.at(-1) ?? 0));
        // If it has stopped, on a full disk for one, no line may bridge the time since.
        const step = Math.max(link.plant.recorded_every, Math.min(...Object.values(link.plant.tasks))) / (link.status?.simulation?.speed ?? 1);
        if (!shown.until && time.length && (tail(line.time)[0] ?? link.wall) - time.at(-1) > ARCHIVE_LAG_S + 2 * step) {
          time.push(time.at(-1) + 0.001);
          value.push(null);
        }
        lines.set(name, { time: [...time, ...tail(line.time)], value: [...value, ...tail(line.value)], uncertain: [...uncertain, ...doubts] });
      }
      setText(note, "");
    } catch (error) {
      if (mine.signal.aborted) return;
      setText(note, `The history is missing: ${error.message}`);
    }
    fetching = null;
    draw();
  }

  const fetchEvents = singly(async (left) => {
    journal = link.journal;
    const found = await get("api/events", [...period(), ["limit", MOST_EVENTS]], left).catch(() => null);
    if (!found) return;
    events = found.events.filter(concerns);
    setText(unmarked, found.events.length < MOST_EVENTS ? "" : `Events before ${clockText(found.events[0].time)} are not marked; zoom in for those.`);
    if (shown.until) draw();
  });

  function show(span, until) {
    const isNow = until == null || until >= link.wall;
    if (isNow && shown.until) for (const name of names) lines.set(name, blank());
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

  function markDoubts({ ctx, bbox }, names, place) {
    ctx.fillStyle = "#8e1c9226";
    for (const span of names.flatMap((name) => lines.get(name).uncertain)) {
      const [from, to] = span.map((time) => Math.min(Math.max(place(time), bbox.left), bbox.left + bbox.width));
      if (span[1] < edges()[0] || span[0] > edges()[1]) continue;
      ctx.fillRect(from, bbox.top, Math.max(to - from, 2), bbox.height);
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
      const [name, column] = [names[series - 1], chart.data[series]];
      if (index == null && !shown.until) {
        const { value, quality } = read(name);
        return value == null ? readingText(name, { range: null }).text : `${short(Number(value))}${quality === GOOD ? "" : " ?"}`;
      }
      let at = index ?? column.length - 1;
      while (at > 0 && column[at] === undefined) at--;
      const time = chart.data[0][at];
      const doubted = lines.get(name).uncertain.some(([from, to]) => from <= time && time <= to);
      return column[at] == null ? "no value" : `${short(column[at])}${doubted ? " ?" : ""}`;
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
      hooks: { draw: [markEvents, (chart) => markDoubts(chart, names, (time) => chart.valToPos(time, "x", true))], setSelect: [zoom], setCursor: [explainEvents] },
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
      const last = line.time.at(-1);
      if (last > at + ARCHIVE_LAG_S) lines.set(name, blank()); // the plant's clock was put back
      if (quality === WAITING || at <= last) continue;
      line.time.push(at);
      line.value.push(value == null ? null : Number(value));
      if (quality === UNCERTAIN && last != null && line.uncertain.at(-1)?.[1] === last) line.uncertain.at(-1)[1] = at;
      else if (quality === UNCERTAIN) line.uncertain.push([at, at]);
      // Fresh history thins the live points out, but there may be none for months.
      for (const list of Object.values(line)) if (list.length > MOST_POINTS) list.splice(0, MOST_POINTS / 10);
    }
  }

  watch(names, () => {});
  everyTick(() => {
    if (shown.until) return;
    append();
    const due = !fetching && Math.abs(link.wall - fetchedAt) > Math.min(Math.max(shown.span / 20, 30), 600);
    if (!link.trouble && (wasLost || due)) fetchHistory();
    else if (!link.trouble && journal !== link.journal) fetchEvents();
    wasLost = Boolean(link.trouble);
    draw();
  });
  const tools = fill(h("div.tools"), h("span.group", spans), h("span.group", controls), live);
  return h("div.trend", tools, charts.map((chart) => chart.place), note, unmarked);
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
