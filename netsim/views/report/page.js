"use strict";
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };

// Plotly reads tags, %{fields} and $math$ in its labels, so users' text goes in as entities.
const literal = (text) => text.replace(/[&<>%$]/g, (char) => `&#${char.charCodeAt(0)};`);

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function fill(table, rows) {
  table.replaceChildren();
  rows.forEach((cells, place) => table.insertRow().append(...cells.map((cell) => element(place ? "td" : "th", cell))));
}

const narrow = () => window.innerWidth < 700;

function curveTraces(curve, place, panel, axis, measure) {
  const points = curve.axes[axis] ?? { x: [], y: [] }; // a method may lack a user's cost
  const shown = (values) => (panel.floor ? values.map((y) => (y !== null && y <= 0 ? panel.floor : y)) : values);
  const shared = { legendgroup: String(place), showlegend: false, mode: "lines", x: points.x };
  const name = literal(curve.label + curve.trouble);
  const traces = [];
  if (points.low) {
    const edge = { ...shared, line: { width: 0 }, hoverinfo: "skip" };
    traces.push({ ...edge, y: shown(points.low) }, { ...edge, y: shown(points.high), fill: "tonexty", fillcolor: `${curve.colour}26` });
  }
  // A few markers, at other places for each curve, so that curves which coincide stay visible.
  const every = Math.ceil(points.x.length / 5), phase = Math.floor((every * place) / panel.curves.length);
  traces.push({
    ...shared, y: shown(points.y), customdata: points.y, name, showlegend: true, mode: "lines+markers",
    line: { color: curve.colour, dash: curve.dash },
    marker: { symbol: curve.marker, color: curve.colour, opacity: 1, line: { width: 1 }, size: points.x.map((_, k) => (k % every === phase ? 8 : 0)) },
    hovertemplate: `${name}<br>${literal(axis)} %{x:,${axis === "time" ? ".6~g" : ""}}<br>${literal(measure)} %{customdata:.4e}<extra></extra>`,
  });
  if (points.stageX) {
    traces.push({
      ...shared, x: points.stageX, y: shown(points.stageY), mode: "markers", hoverinfo: "text",
      marker: { color: curve.colour, symbol: "line-ns-open", size: 14, line: { width: 2 } },
      text: curve.stages.map((last, stage) => `${name}<br>stage ${stage + 1} starts in iteration ${last + 1}`),
    });
  }
  return traces.map((trace, part) => ({ ...trace, uid: `curve-${place}-${part}` }));
}

function drawPanel(chart, panel, measure) {
  const axis = $("axis").value;
  // On a phone the legend goes below the axes, a line for each curve, and the chart grows by it.
  const below = narrow() ? 10 + 20 * panel.curves.length : 0;
  const height = narrow() ? 330 + below : 480;
  const place = narrow() ? { x: -0.15, xanchor: "left", y: -0.25, yanchor: "top", maxheight: below + 20 } : {};
  chart.style.height = `${height}px`;
  Plotly.react(chart, panel.curves.flatMap((curve, k) => curveTraces(curve, k, panel, axis, measure)), {
    xaxis: { title: { text: literal(data.axes[axis]), standoff: 6 } },
    yaxis: {
      type: panel.logarithmic ? "log" : "linear", title: { text: literal(measure), standoff: 4 }, exponentformat: "power",
      automargin: true, ...(panel.limits ? { range: [...panel.limits] } : {}),
    },
    height, margin: narrow() ? { t: 30, r: 8, l: 50, b: 60 + below } : { t: 30 }, hovermode: "closest", showlegend: true,
    legend: { uirevision: "kept", tracegroupgap: 0, ...place }, // hidden methods stay hidden
  }, config);
}

function drawCurves() {
  const { name, panels } = data.measures[$("measure").selectedIndex] ?? { name: "error", panels: [] };
  while ($("panels").children.length > panels.length) $("panels").lastChild.remove();
  panels.forEach((panel, place) => {
    if (!$("panels").children[place]) {
      const chart = Object.assign(element("div", ""), { id: place ? `curves-${place}` : "curves" });
      $("panels").appendChild(element("section", "")).append(element("h3", ""), chart);
    }
    const [title, chart] = $("panels").children[place].children;
    title.textContent = panel.title;
    drawPanel(chart, panel, name);
  });
}

const network = () => data.networks[$("run").selectedIndex];
const edgeName = (edge) => edge.ends.map((node) => network().nodes[node][0]).join(edge.oneWay ? " → " : " ↔ ");

function along(edges, shares) {
  const { nodes } = network();
  const coordinate = (k) => edges.flatMap(({ ends: [a, b] }) =>
    shares.map((share) => (share === null ? null : nodes[a][k] + share * (nodes[b][k] - nodes[a][k]))));
  return { x: coordinate(1), y: coordinate(2) };
}

const ROLES = {
  server: { color: "#000", symbol: "square", key: "The square is the server. " },
  attacker: { color: "#D55E00", symbol: "x", key: "Crosses are attackers. " },
};

function drawNetwork() {
  const { nodes, edges, geographic, note } = network();
  const chosen = edges.slice($("link").selectedIndex).slice(0, 1);
  // Plotly finds clicks only at points, so each edge carries a row of unseen ones.
  const shares = edges.length > 500 ? [0.5] : [0.5, 0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9];
  const each = (value) => edges.flatMap((edge, place) => shares.map(() => value(edge, place)));
  const points = Object.values(nodes), oneWay = edges.filter((edge) => edge.oneWay);
  const marks = points.map((point) => ROLES[point[3]]);
  const axis = (text) => ({ visible: geographic, title: { text }, zeroline: false });
  Plotly.react($("network"), [
    { ...along(edges, [0, 1, null]), mode: "lines", line: { color: "#999", width: 1.5 }, hoverinfo: "skip" },
    { ...along(chosen, [0, 1]), mode: "lines", line: { color: "#D55E00", width: 5 }, hoverinfo: "skip" },
    { // An arrowhead points away from the unseen marker before it.
      ...along(oneWay, [0, 0.7]), mode: "markers", hoverinfo: "skip",
      marker: { symbol: "arrow", angleref: "previous", color: "#555", size: oneWay.flatMap(() => [0, 11]) },
    },
    {
      ...along(edges, shares), mode: "markers", marker: { opacity: 0, color: "#555" }, hoverinfo: "text",
      customdata: each((_, place) => [place]),
      text: each((edge) => `${literal(edgeName(edge))}<br>${edge.count.toLocaleString("en")} messages`),
    },
    {
      x: points.map((point) => point[1]), y: points.map((point) => point[2]), text: points.map((point) => literal(point[0])),
      mode: points.length > 60 ? "markers" : "markers+text", textposition: "top center", hoverinfo: "skip",
      marker: {
        color: marks.map((mark) => mark?.color ?? "#0072B2"), symbol: marks.map((mark) => mark?.symbol ?? "circle"),
        size: marks.map((mark) => (mark ? 14 : points.length > 60 ? 4 : 8)), opacity: 1,
      },
    },
  ], {
    showlegend: false, margin: { t: 30, b: 40, ...(narrow() ? { l: geographic ? 45 : 0, r: 0 } : {}) }, hovermode: "closest", uirevision: $("run").selectedIndex + 1,
    xaxis: axis("longitude (°)"), yaxis: { ...axis("latitude (°)"), scaleanchor: "x", scaleratio: geographic ? 1.4 : 1 },
  }, config);
  $("network-note").textContent = `Click a link to see its traffic. ${[...new Set(marks.map((mark) => mark?.key ?? ""))].join("")}${note}`;
  chosen.forEach(showEdge);
}

function showEdge(edge) {
  const { totalsHeader, messagesHeader, noLog } = network();
  $("link-title").textContent = edgeName(edge);
  fill($("totals"), [totalsHeader, ...edge.totals]);
  const rows = edge.messages;
  fill($("messages"), noLog ? [] : [messagesHeader, ...rows]);
  const count = edge.count.toLocaleString("en");
  $("messages-note").textContent = noLog || (rows.length < edge.count ? `The first ${rows.length} of ${count} messages.` : `All ${count} messages.`);
}

function chooseRun() {
  const before = $("link").selectedIndex;
  $("link").replaceChildren(...network().edges.map((edge) => new Option(edgeName(edge))));
  $("link").selectedIndex = before > 0 && before < network().edges.length ? before : 0;
  drawNetwork();
}

document.title = `${data.name} – netsim report`;
$("name").textContent = data.name;
$("scenario").textContent = data.scenario;
$("notes").append(...data.notes.map((note) => element("li", note)));
fill($("summary"), data.summary);
$("axis").append(...Object.keys(data.axes).map((axis) => new Option(axis)));
$("axis").value = data.axis;
$("measure").append(...data.measures.map(({ name }) => new Option(name)));
$("axis").onchange = $("measure").onchange = drawCurves;
window.matchMedia("(width < 700px)").onchange = drawCurves;
drawCurves();
if (data.networks.length) {
  $("run").append(...data.networks.map(({ label }) => new Option(label)));
  $("run").onchange = chooseRun;
  $("link").onchange = drawNetwork;
  chooseRun();
  $("network").on("plotly_click", ({ points: [point] }) => {
    $("link").selectedIndex = point.customdata[0];
    drawNetwork();
  });
}
