// The map: where things are on the screen, and all that stands still.
// Positions in the data are decimetres from the first station. Users' text only ever goes into textContent.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("replay-data").textContent);
const road = element("road");
const MARGIN_PX = 26;
const CELL_COLORS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#999933"];
const bounds = extent();
const camera = { zoom: 1, x: (bounds.left + bounds.right) / 2, y: (bounds.bottom + bounds.top) / 2 };
let view, layers;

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
  for (const [x, y] of data.stations) take(x, y);
  for (const period of data.periods) {
    for (const track of period.true) {
      for (let at = 0; at < track.length && track[at] !== null; at += 2) take(track[at], track[at + 1]);
    }
  }
  // The radius is shown too, unless that would shrink the traffic to a speck.
  if (2 * data.radius_dm < 2.5 * Math.max(box.right - box.left, box.top - box.bottom)) {
    const across = data.is_road ? 0 : data.radius_dm;
    for (const [x, y] of data.stations) {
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
  const whole = Math.min((width - 2 * MARGIN_PX) / wide, 680 / tall);
  const stretched = data.is_road ? Math.max(whole, 230 / tall) : whole;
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
  const crowd = data.periods.reduce((most, period) => Math.max(most, period.ids.length), 1);
  const size = Math.min(5, Math.max(2, 0.23 * Math.sqrt((wide * along * 50 * (across / stretched)) / crowd)));
  return { width, height, along, across, toScreen, toMap, size };
}

function line(flat) {
  let path = "";
  for (let at = 0; at < flat.length && flat[at] !== null; at += 2) {
    path += `${at ? "L" : "M"}${view.toScreen(flat[at], flat[at + 1]).map((value) => value.toFixed(1))}`;
  }
  return path;
}

const cellColor = (station) => CELL_COLORS[station % CELL_COLORS.length];

function drawMap() {
  view = fit();
  road.replaceChildren();
  road.setAttribute("height", view.height);
  road.classList.toggle("zoomed", camera.zoom > 1);
  // A trace comes with no road, so its vehicles' own paths stand in.
  const lanes = data.lanes.length ? data.lanes : data.periods.flatMap((period) => period.true).slice(0, 3000);
  add(road, "path", { class: "lanes", d: lanes.map(line).join(""), "stroke-width": Math.max(2, 32 * view.across) });
  const several = data.stations.length > 1;
  data.cells.forEach((corners, station) => {
    add(road, "path", { class: "cell", d: `${line(corners)}Z`, fill: several ? cellColor(station) : "none" });
  });
  layers = { beams: add(road, "g", { id: "beams" }) };
  for (const name of ["pairs", "drift", "predicted"]) layers[name] = add(road, "path", { class: name });
  layers.vehicles = add(road, "g", { id: "vehicles" });
  data.stations.forEach((point, station) => {
    const [x, y] = view.toScreen(...point);
    add(road, "path", { d: `M${x},${y - 9}l7,9l-7,9l-7,-9Z`, stroke: "white" });
    add(road, "text", { class: "station", x, y: y + 22 }).textContent = several ? `station ${station}` : "station";
  });
  layers.picked = add(road, "path", { class: "picked" });
  drawScale();
}

function drawScale() {
  const metres = 10 ** Math.floor(Math.log10(view.width / 4 / view.along / 10));
  add(road, "path", { class: "scale-bar", d: `M12,${view.height - 14}v5h${10 * metres * view.along}v-5` });
  add(road, "text", { x: 18 + 10 * metres * view.along, y: view.height - 7 }).textContent = `${metres} m`;
  const stretch = view.across / view.along;
  element("scale").textContent =
    (data.turned_deg ? `The map is turned by ${Math.abs(data.turned_deg)}° to lay the road level. ` : "") +
    (stretch > 1.05 ? `Distances across the road are stretched ${stretch.toFixed(1)} times.` : "");
}

// Where a track is on the screen, `after` seconds into its period; null once it has ended.
function place(track, after) {
  const times = data.after_s;
  let step = 0;
  while (step < times.length - 2 && after > times[step + 1]) step++;
  const part = (after - times[step]) / (times[step + 1] - times[step]);
  const [x0, y0, x1, y1] = track.slice(2 * step, 2 * step + 4);
  if (x0 === null || (x1 === null && part > 0)) return null;
  return view.toScreen(x0 + part * (x1 - x0), y0 + part * (y1 - y0));
}
