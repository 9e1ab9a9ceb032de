
// The page of a sweep. It follows report.js, whose helpers it uses.

const { statuses, parameters, figures } = JSON.parse(document.getElementById("sweep").textContent);

function mark(ctx, status, x, y) {
  const size = (statuses.length > 300 ? 2 : 4) * devicePixelRatio;
  ctx.beginPath();
  ctx.lineWidth = size / 2;
  ctx.fillStyle = ctx.strokeStyle = status === "passed" ? colour(0) : status === "failed" ? colour(1) : "#000";
  if (status === "passed") {
    ctx.arc(x, y, size, 0, 2 * Math.PI);
    ctx.fill();
  } else if (status === "failed") {
    for (const slope of [size, -size]) {
      ctx.moveTo(x - size, y - slope);
      ctx.lineTo(x + size, y + slope);
    }
    ctx.stroke();
  } else ctx.strokeRect(x - size, y - size, 2 * size, 2 * size);
}

function scaleOf({ at, log, words }) {
  if (log) return { time: false, distr: 3, range: () => extent([at.map(Math.log)]).map(Math.exp) };
  return { time: false, range: () => (words ? [-0.5, words.length - 0.5] : extent([at])) };
}

function axisOf({ name, words }, size) {
  return { ...axis(name, size), ...(words && { splits: () => [...words.keys()], values: () => words }) };
}

function scatter(figure, across, up) {
  const draw = (chart) =>
    statuses.forEach((status, run) => {
      const [x, y] = [across.at[run], up.at[run]];
      if (y != null) mark(chart.ctx, status, chart.valToPos(x, "x", true), chart.valToPos(+y, "y", true));
    });
  const options = {
    scales: { x: scaleOf(across), y: scaleOf(up) },
    axes: [axisOf(across, 30), axisOf(up, 70)],
    series: [{}, { paths: () => null, points: { show: false } }],
    legend: { show: false },
    cursor: { show: false },
    hooks: { draw: [draw] },
  };
  // uPlot gives the frame only: its own series must be in order of x, and runs are not.
  mount(figure, 260, options, [scaleOf(across).range(), scaleOf(up).range()]);
}

function row(title, pairs) {
  if (!pairs.length) return;
  const [heading, panels] = ["h3", "div"].map((tag) => document.createElement(tag));
  [heading.textContent, panels.className] = [title, "panels"];
  document.getElementById("charts").append(heading, panels);
  const places = pairs.map(() => panels.appendChild(document.createElement("figure")));
  pairs.forEach((pair, index) => scatter(places[index], ...pair));
}

const results = [...new Set(statuses)];
const outcome = { name: "", at: statuses.map((one) => results.indexOf(one)), words: results };
const couples = parameters.flatMap((one, index) => parameters.slice(index + 1).map((other) => [one, other]));
row("Where it passes", couples.length ? couples.slice(0, 6) : [[parameters[0], outcome]]);
for (const figure of figures) row(figure.name, parameters.map((one) => [one, figure]));
