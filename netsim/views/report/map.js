// The map of a run's network, tied to the table of its links.
const SHADES = ["#440154", "#481f70", "#443983", "#3b528b", "#31688e", "#287c8e", "#21918c", "#20a486", "#35b779", "#5ec962", "#90d743"];
const SHADES_ON_DARK = ["#5a55b0", "#4a6cb0", "#3a82ad", "#2c96a8", "#22a89c", "#2cb98a", "#4cc872", "#78d455", "#a8dc38", "#d5e21f", "#fde725"];
const SIDES = {
  "top center": [-0.5, -1], "bottom center": [-0.5, 0], "top right": [0, -1], "top left": [-1, -1], "middle right": [0, -0.5], "middle left": [-1, -0.5],
};
const NAMED_NODES = 60;
const ROLES = {
  server: { color: "#000000", symbol: "square", key: "The square is the server." },
  attacker: { color: "#D55E00", symbol: "x", key: "Crosses are attackers." },
};
const COLOURS = { messages: "messages", bytes: "bytes", lost: "lost", loss: "loss (%)", delay: "mean delay (s)" };

/** Each edge with its name, which is its key in the state, and its ends as [name, x, y, role]. */
function edgesOf(network) {
  network.edges ??= network.ends.map((ids, place) => {
    const ends = ids.map((id) => network.nodes[id]), isOneWay = network.oneWay[place];
    return { place, ids, ends, isOneWay, name: ends.map((end) => end[0]).join(isOneWay ? " → " : " ↔ ") };
  });
  return network.edges;
}

function along(edges, shares) {
  const coordinate = (k) => edges.flatMap(({ ends: [a, b] }) => shares.map((share) => (share === null ? null : a[k] + share * (b[k] - a[k]))));
  return { x: coordinate(1), y: coordinate(2) };
}

/** The edge nearest to the pointer, if one is near. Of edges that overlap there, the one whose middle is nearest. */
function edgeAt(map, edges, { clientX, clientY }) {
  const box = map.querySelector(".nsewdrag").getBoundingClientRect();
  const [left, right] = map.layout.xaxis.range, [bottom, top] = map.layout.yaxis.range;
  const fromPointer = ([, x, y]) => [box.left + (box.width * (x - left)) / (right - left) - clientX, box.top + (box.height * (top - y)) / (top - bottom) - clientY];
  if (clientX < box.left || clientX > box.right || clientY < box.top || clientY > box.bottom) return null;
  let nearest = null, least = Infinity;
  for (const edge of edges) {
    const [[ax, ay], [bx, by]] = edge.ends.map(fromPointer), [dx, dy] = [bx - ax, by - ay];
    const share = Math.min(Math.max(-(ax * dx + ay * dy) / (dx * dx + dy * dy || 1), 0), 1);
    const distance = Math.hypot(ax + share * dx, ay + share * dy);
    const score = distance + Math.min(Math.hypot(ax + dx / 2, ay + dy / 2) / 4, 1) + Math.hypot(dx, dy) / 1e4;
    if (distance < 14 && score < least) [nearest, least] = [edge, score];
  }
  return nearest;
}

/** Puts each node's name on a side where it covers no other name, or leaves it out. Returns how many have no room. */
function placeNames(map, nodes) {
  const frame = map.querySelector(".nsewdrag").getBoundingClientRect(), [left, right] = map.layout.xaxis.range, [bottom, top] = map.layout.yaxis.range;
  const pen = Object.assign(element("canvas").getContext("2d"), { font: `12px ${getComputedStyle(map.querySelector("text") ?? map).fontFamily}` });
  const inView = nodes.map(([, x, y]) => x >= left && x <= right && y >= bottom && y <= top), taken = [];
  const isCrowded = inView.filter(Boolean).length > NAMED_NODES;
  const sides = nodes.map(([name, x, y, role], k) => inView[k] && !isCrowded && Object.keys(SIDES).find((side) => {
    const gap = ROLES[role] ? 10 : 6, [width, height] = [pen.measureText(name).width + 2 * gap, 14 + 2 * gap];
    const across = (frame.width * (x - left)) / (right - left) + SIDES[side][0] * width + gap;
    const down = (frame.height * (top - y)) / (top - bottom) + SIDES[side][1] * height + gap;
    const box = [across - 2, down - 3, across + width - 2 * gap + 2, down + 17];
    const isFree = box[0] >= 0 && box[2] <= frame.width && !taken.some(([a, b, c, d]) => box[0] < c && a < box[2] && box[1] < d && b < box[3]);
    return isFree && taken.push(box);
  }));
  const text = nodes.map(([name], k) => (sides[k] ? literal(name) : ""));
  Plotly.restyle(map, { text: [text], textposition: [sides.map((side) => side || "top center")] }, map.data.length - 1);
  return inView.filter(Boolean).length - taken.length;
}

/** Draws a network or an underlay into the element `id`, and says what it must in that element's note. */
function drawMap(id, run, network, column, { remark, choose }) {
  const shades = dark.matches ? SHADES_ON_DARK : SHADES, { geographic, totals } = network, edges = edgesOf(network), nodes = Object.values(network.nodes);
  const values = totals.rows.map((row) => row[totals.header.indexOf(column)]), [low, high] = extent([values], false, 1e-6);
  const shade = ({ place }) => (values[place] === null ? -1 : Math.floor((SHADES.length * (values[place] - low)) / (high - low)));
  const lines = (some, color, width) => ({ ...along(some, [0, 1, null]), mode: "lines", line: { color, width } });
  const oneWay = edges.filter((edge) => edge.isOneWay), marks = nodes.map((node) => ROLES[node[3]]), isDense = nodes.length > NAMED_NODES;
  const [xs, ys] = [1, 2].map((k) => nodes.map((node) => node[k])), [across, up] = [xs, ys].map((each) => extent([each], false, 0.06));
  const stretch = geographic ? 1 / Math.max(Math.cos((Math.PI * (up[0] + up[1])) / 360), 0.3) : 1;
  const shape = (stretch * (up[1] - up[0])) / (across[1] - across[0]), side = (text, range) => ({ visible: geographic, title: { text }, range, zeroline: false });
  const scale = ticksOf({ range: [low, high], meta: { column, most: 5 } });
  const map = chart($(id), [
    { ...lines([], "#f5a76c", 11) }, // the chosen link
    ...["#999", ...shades].map((colour, k) => lines(edges.filter((edge) => shade(edge) === k - 1), colour, edges.length > 500 ? 1 : 1.3 + k / 4)),
    { // An arrowhead points away from the unseen marker before it.
      ...along(oneWay, [0, 0.7]), mode: "markers", marker: { symbol: "arrow", angleref: "previous", color: themed("faint"), size: oneWay.flatMap(() => [0, 11]) },
    },
    {
      x: [null], y: [null], mode: "markers",
      marker: {
        color: [low], cmin: low, cmax: high, colorscale: shades.map((colour, k) => [k / (SHADES.length - 1), colour]),
        colorbar: { orientation: "h", y: 1, yanchor: "bottom", thickness: 10, len: 0.7, outlinewidth: 0, title: { text: literal(column), side: "top" }, ...scale },
      },
    },
    {
      x: xs, y: ys, text: [], mode: "markers+text", cliponaxis: false,
      marker: {
        color: marks.map((role) => visible(role?.color ?? "#000000")), symbol: marks.map((role) => role?.symbol ?? "circle"),
        size: marks.map((role) => (role ? 14 : isDense ? 4 : 7)), opacity: 1,
      },
    },
  ], {
    height: Math.round(110 + Math.min(Math.max(shape, 0.35), 1.1) * ($(id).clientWidth - 40)), hovermode: false,
    margin: { t: 70, r: 0, l: geographic ? 50 : 0, b: geographic ? 40 : 0 },
    xaxis: side("longitude (°)", across), yaxis: { ...side("latitude (°)", up), scaleanchor: "x", scaleratio: stretch },
  }, { name: [run.id, id, column], title: run.label, id: id === "network" ? "map" : `${id}-map`, zoom: [run.id, id] });
  map.onpointermove = (event) => {
    const edge = event.pointerType !== "touch" && edgeAt(map, edges, event);
    $("tip").hidden = !edge;
    if (!edge) return;
    $("tip").textContent = `${edge.name}\n${column}: ${shown(values[edge.place])}`;
    $("tip").style.cssText = `left: ${Math.min(event.clientX + 14, innerWidth - 200)}px; top: ${event.clientY + 14}px`;
  };
  map.onpointerleave = () => ($("tip").hidden = true);
  map.onclick = (event) => {
    const edge = edgeAt(map, edges, event);
    if (edge) choose?.(edge.name);
  };
  map.afterZoom = () => {
    if (!map.isConnected) return;
    const unnamed = placeNames(map, nodes);
    $(`${id}-note`).textContent = sentences(
      remark, [...new Set(marks.map((role) => role?.key))], network.note, totals.cut,
      unnamed > 0 && `${shown(unnamed)} of the names have no room; zoom in to see them.`,
    );
  };
  map.afterZoom();
  return map;
}

function highlight(map, edge) {
  const { x, y } = along(edge ? [edge] : [], [0, 1]);
  Plotly.restyle(map, { x: [x], y: [y] }, 0);
}

function renderSharing(run) {
  const { capacities, bottleneck, underlay } = run.sharing;
  $("bottleneck").textContent = bottleneck;
  $("underlay").hidden = $("underlay-note").hidden = !underlay;
  whenChanged("underlay", [run.id, narrow()], () => {
    if (!underlay) return clear($("underlay"));
    const isUsed = underlay.totals.rows[0]?.[0] > 0, remark = sentences("This is the underlay.", isUsed && "Its busiest line is marked.");
    highlight(drawMap("underlay", run, underlay, underlay.totals.header[0], { remark }), isUsed && edgesOf(underlay)[0]);
  });
  table("capacities", `${run.id} capacities`, capacities);
}

function renderNetwork(run) {
  const { network } = run, edges = edgesOf(network), { header, rows, cut } = network.totals;
  const hasLosses = rows.some((row) => row[header.indexOf("lost")]);
  const column = COLOURS[menu("colour", Object.entries(COLOURS), hasLosses ? "lost" : "messages")];
  const wanted = state().get("link"), edge = wanted ? edges.find(({ name }) => name === wanted) : edges[0];
  const choose = (link) => change({ link, sender: null });
  $("no-link").textContent = wanted && !edge ? `This run has no link “${wanted}”${cut ? " on this page" : ""}. Choose another.` : "";
  whenChanged("map", [run.id, column, narrow()], () => {
    const remark = "Choose a link on the map or in the table. Both count its two directions together.";
    drawMap("network", run, network, column, { remark, choose });
    drawnFrom.delete("chosen link");
  });
  whenChanged("chosen link", edge?.name ?? "", () => highlight($("map"), edge));
  const all = { header: ["link", ...header], rows: edges.map(({ name, place }) => [name, ...rows[place]]), cut };
  table("links", `${run.id} links`, all, { choose, chosen: edge?.name });
  $("link-title").textContent = edge?.name ?? "";
  $("link-part").hidden = !edge;
  if (edge) renderLink(run, edge);
}
