// The map: where things are on the screen, and all that stands still. Positions are decimetres from the first station.
const road = element("road");
const MARGIN_PX = 26;
const LABEL_PX = 64;
// A sector is a stroke of this length from its site, with its label beyond.
const SECTOR_PX = 20;
// Where sites are crowded, only labels this short are written.
const SHORT_LABEL = 3;
const TILE_DM = 3000;
const CELL_COLORS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#999933"];
const hasCells = data.stations.length > 1;
const bounds = extent();
const crowd = rowsOfPeriod.reduce((most, rows) => Math.max(most, rows.length), 1);
const camera = { zoom: 1, x: (bounds.left + bounds.right) / 2, y: (bounds.bottom + bounds.top) / 2 };
let view;

function add(parent, name, attributes = {}) {
  const node = document.createElementNS(road.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  return parent.appendChild(node);
}

function extent() {
  const box = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  const take = (x, y) => {
    box.left = Math.min(box.left, x);
    box.right = Math.max(box.right, x);
    box.bottom = Math.min(box.bottom, y);
    box.top = Math.max(box.top, y);
  };
  for (const [x, y] of data.framed_stations) take(x, y);
  trackPoints.x.forEach((x, at) => take(x, trackPoints.y[at]));
  // The radius is shown too, unless that would shrink the traffic to a speck.
  if (2 * data.radius_dm < 2.5 * Math.max(box.right - box.left, box.top - box.bottom)) {
    const across = data.is_road ? 0 : data.radius_dm;
    for (const [x, y] of data.framed_stations) {
      take(x - data.radius_dm, y - across);
      take(x + data.radius_dm, y + across);
    }
  }
  return box;
}

// `along` and `across` are pixels for each decimetre. Zooming in on a road first undoes its stretch.
function fit() {
  const width = Math.max(road.getBoundingClientRect().width, 200); // A hidden frame has no width.
  const wide = Math.max(bounds.right - bounds.left, 100);
  const tall = Math.max(bounds.top - bounds.bottom, 100);
  const whole = Math.min((width - 2 * MARGIN_PX) / wide, 600 / tall);
  const stretched = data.is_road ? Math.max(whole, 200 / tall) : whole;
  const along = whole * camera.zoom;
  const across = Math.max(along, stretched);
  const height = tall * stretched + 3 * MARGIN_PX;
  const within = (value, low, high, seen) =>
    seen >= high - low ? (low + high) / 2 : Math.min(Math.max(value, low + seen / 2), high - seen / 2);
  camera.x = within(camera.x, bounds.left, bounds.right, wide / camera.zoom);
  camera.y = within(camera.y, bounds.bottom, bounds.top, (tall * stretched) / across);
  const [middleX, middleY] = [width / 2, (height - MARGIN_PX) / 2];
  const toScreen = (x, y) => [middleX + (x - camera.x) * along, middleY - (y - camera.y) * across];
  const toMap = (x, y) => [camera.x + (x - middleX) / along, camera.y - (y - middleY) / across];
  const size = Math.min(5, Math.max(2, 0.23 * Math.sqrt((wide * along * 50 * (across / stretched)) / crowd)));
  return { width, height, along, across, toScreen, toMap, size, key: [width, camera.zoom, camera.x, camera.y] };
}

// Each shape of a table as an SVG path.
function outlines({ lengths, x, y } = { lengths: [] }) {
  let at = 0;
  return Array.from(lengths, (length) => `M${Array.from({ length }, () => `${x[at]},${y[at++]}`).join(" ")}`);
}

// The ground is drawn once, in the map's own units, and then only moved.
function drawGround() {
  // A trace comes with no road, so its vehicles' own paths stand in.
  const lanes = tables.lanes?.x.length ? tables.lanes : { ...trackPoints, lengths: snapshots.points.slice(0, 5000) };
  for (const [name, shapes] of Object.entries({ lanes, buildings: tables.buildings })) {
    // A path for each tile lets the browser skip those that are out of view.
    const tiles = new Map();
    for (const d of outlines(shapes)) {
      const tile = String(d.slice(1).split(/[, ]/, 2).map((value) => Math.floor(value / TILE_DM)));
      tiles.set(tile, (tiles.get(tile) ?? "") + d);
    }
    for (const d of tiles.values()) add(element(name), "path", { d });
  }
  outlines(tables.cells).forEach((d, station) => {
    add(element("ground"), "path", { class: "cell", d: `${d}Z`, fill: hasCells ? CELL_COLORS[station % CELL_COLORS.length] : "none" });
  });
}

// A mark for each site, a stroke for each sector, and the stations' ids.
function drawAntennas(labels) {
  const places = data.antennas.map(({ at }) => view.toScreen(...at));
  const areClose = ([x, y], [u, v]) => (x !== u || y !== v) && Math.hypot(x - u, y - v) < LABEL_PX;
  const isCrowded = places.some((one) => places.some((other) => areClose(one, other)));
  data.antennas.forEach(({ facing, ids }, index) => {
    const [x, y] = places[index];
    const names = ids.join(", ");
    let label = { x, y: y + 22 };
    if (facing) {
      const right = SECTOR_PX * facing[0];
      const down = -SECTOR_PX * facing[1];
      add(labels, "path", { class: "sector", d: `M${x},${y}l${right},${down}` });
      const anchor = Math.abs(facing[0]) < 0.3 ? "middle" : right > 0 ? "start" : "end";
      label = { x: x + 1.2 * right, y: y + 1.4 * down + 4, "text-anchor": anchor };
    }
    add(labels, "path", { class: "mast", d: `M${x},${y - 9}l7,9l-7,9l-7,-9Z` });
    if (isCrowded && names.length > SHORT_LABEL) return;
    const text = facing || isCrowded ? names : hasCells ? `station ${names}` : "station";
    add(labels, "text", { class: "station", "text-anchor": "middle", ...label }).textContent = text;
  });
}

function moveMap() {
  const before = view;
  view = fit();
  if (String(view.key) === String(before?.key)) return;
  road.setAttribute("height", view.height);
  road.classList.toggle("zoomed", camera.zoom > 1);
  element("ground").setAttribute("transform", `matrix(${view.along} 0 0 ${-view.across} ${view.toScreen(0, 0).join(" ")})`);
  element("lanes").setAttribute("stroke-width", Math.max(1, 32 * view.across));
  const labels = element("labels");
  labels.replaceChildren();
  drawAntennas(labels);
  const metres = 10 ** Math.floor(Math.log10(view.width / 4 / view.along / 10));
  add(labels, "path", { class: "scale-bar", d: `M12,${view.height - 14}v5h${10 * metres * view.along}v-5` });
  add(labels, "text", { x: 18 + 10 * metres * view.along, y: view.height - 7 }).textContent = `${metres} m`;
  const stretch = view.across / view.along;
  element("scale").textContent =
    (data.turned_deg ? `The map is turned by ${Math.abs(data.turned_deg)}° to lay the road level. ` : "") +
    (stretch > 1.05 ? `Distances across the road are stretched ${stretch.toFixed(1)} times.` : "");
}
