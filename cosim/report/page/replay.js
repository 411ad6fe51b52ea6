"use strict";
// Positions are decimetres from the first station. Users' text only ever goes into textContent.
const data = JSON.parse(document.getElementById("replay-data").textContent);
const [road, play, scrub, clock, chooser, details, scaleNote] =
  ["road", "play", "scrub", "clock", "scheduler", "vehicle", "scale"].map((id) => document.getElementById(id));
const ROLES = ["direct", "relay", "aided"];
const SPEED_UP = 3;
const MARGIN_PX = 22;
const REACH_PX = 18;
const duration = data.periods.length * data.period_s;

let view, layers;
let now = 0;
let lastTick = null;
let picked = null;
let drawnAt = [];
let drawnIds = [];
let marks = [];

function add(parent, name, attributes) {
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
    for (const [x, y] of data.stations) {
      const across = data.is_road ? 0 : data.radius_dm;
      take(x - data.radius_dm, y - across);
      take(x + data.radius_dm, y + across);
    }
  }
  return box;
}

function fit(box) {
  const width = Math.max(road.getBoundingClientRect().width, 200); // A hidden frame has no width.
  const wide = Math.max(box.right - box.left, 100);
  const tall = Math.max(box.top - box.bottom, 100);
  const inner = width - 2 * MARGIN_PX;
  const along = Math.min(inner / wide, 680 / tall);
  const across = data.is_road ? Math.max(along, 230 / tall) : along;
  const height = tall * across + 3 * MARGIN_PX;
  const [midX, midY] = [(box.left + box.right) / 2, (box.bottom + box.top) / 2];
  const toScreen = (x, y) => [width / 2 + (x - midX) * along, (height - MARGIN_PX) / 2 - (y - midY) * across];
  const crowd = data.periods.reduce((most, period) => Math.max(most, period.ids.length), 1);
  const size = Math.min(4.5, Math.max(2, 0.23 * Math.sqrt((wide * along * (data.is_road ? 45 : 60)) / crowd)));
  return { width, height, along, across, toScreen, size };
}

function line(flat) {
  let path = "";
  for (let at = 0; at < flat.length && flat[at] !== null; at += 2) {
    path += `${at ? "L" : "M"}${view.toScreen(flat[at], flat[at + 1]).map((value) => value.toFixed(1))}`;
  }
  return path;
}

const circle = ([x, y], r) => `M${x - r},${y}a${r},${r} 0 1,0 ${2 * r},0a${r},${r} 0 1,0 ${-2 * r},0`;
const SHAPES = [
  (r) => circle([0, 0], 0.8 * r),
  (r) => `M0,${-1.3 * r}L${1.2 * r},${r}H${-1.2 * r}Z`,
  (r) => `M${-r},${-r}H${r}V${r}H${-r}Z`,
];

function drawScene() {
  view = fit(bounds);
  road.replaceChildren();
  road.setAttribute("height", view.height);
  // A trace comes with no road, so its vehicles' own paths stand in.
  const lanes = data.lanes.length ? data.lanes : data.periods.flatMap((period) => period.true).slice(0, 3000);
  add(road, "path", { class: "lanes", d: lanes.map(line).join(""), "stroke-width": Math.max(2, 32 * view.across) });
  for (const station of data.stations) {
    const [cx, cy] = view.toScreen(...station);
    add(road, "ellipse", { class: "radius", cx, cy, rx: data.radius_dm * view.along, ry: data.radius_dm * view.across });
  }
  layers = Object.fromEntries(["pairs", "drift", "predicted"].map((name) => [name, add(road, "path", { class: name })]));
  layers.vehicles = add(road, "g", { id: "vehicles" });
  for (const station of data.stations) {
    const [x, y] = view.toScreen(...station);
    add(road, "path", { d: `M${x},${y - 9}l7,9l-7,9l-7,-9Z`, stroke: "white" });
  }
  layers.picked = add(road, "path", { class: "picked" });
  const metres = 10 ** Math.floor(Math.log10(view.width / 3 / view.along / 10));
  add(road, "path", { class: "scale-bar", d: `M12,${view.height - 16}v5h${10 * metres * view.along}v-5` });
  add(road, "text", { x: 18 + 10 * metres * view.along, y: view.height - 9 }).textContent = `${metres} m`;
  const stretch = view.across / view.along;
  scaleNote.textContent =
    (data.turned_deg ? `The map is turned by ${Math.abs(data.turned_deg)}° to lay the road level. ` : "") +
    (stretch > 1.05 ? `Distances across the road are stretched ${stretch.toFixed(1)} times.` : "");
  marks = [];
  draw();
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

function draw() {
  const index = Math.min(Math.floor(now / data.period_s + 1e-9), data.periods.length - 1);
  const period = data.periods[index];
  const schedule = period.schedules[chooser.selectedIndex];
  const after = Math.max(0, now - index * data.period_s);
  const paths = { pairs: "", drift: "", predicted: "", picked: "" };
  drawnAt = period.true.map((track) => place(track, after));
  while (marks.length < drawnAt.length) marks.push(add(layers.vehicles, "path", {}));
  while (marks.length > drawnAt.length) marks.pop().remove();
  drawnAt.forEach((point, vehicle) => {
    const role = schedule.role[vehicle];
    const partner = drawnAt[schedule.partner[vehicle]];
    const expected = place(period.predicted[vehicle], after);
    marks[vehicle].setAttribute("class", ROLES[role]);
    marks[vehicle].setAttribute("d", point ? SHAPES[role](view.size) : "");
    marks[vehicle].setAttribute("transform", `translate(${point ?? [0, 0]})`);
    paths.predicted += circle(expected, view.size + 1.5);
    if (!point) return;
    paths.drift += `M${point}L${expected}`;
    if (ROLES[role] === "relay" && partner) paths.pairs += `M${point}L${partner}`;
    if (period.ids[vehicle] === picked) paths.picked = circle(point, view.size + 6) + (partner ? `M${point}L${partner}` : "");
  });
  for (const [name, d] of Object.entries(paths)) layers[name].setAttribute("d", d);
  scrub.value = now;
  clock.textContent = `${(period.time_s + after).toFixed(1)} s, period ${index}`;
  details.textContent = describe(period, schedule);
  drawnIds = period.ids;
}

function describe(period, schedule) {
  const vehicle = period.ids.indexOf(picked);
  if (!period.ids.length) return "The cell is empty in this period.";
  if (vehicle < 0) return `${period.ids.length} members in this period. Point at one for its numbers.`;
  const mbps = (bits) => `${(bits[vehicle] / data.period_s / 1e6).toFixed(3)} Mbit/s`;
  const partner = period.ids[schedule.partner[vehicle]];
  const role = ["is served directly", `relays for ${partner}`, `is aided by ${partner}`][schedule.role[vehicle]];
  return `${picked} ${role}. Predicted ${mbps(schedule.predicted_bits)}, realized ${mbps(schedule.realized_bits)}, ` +
    `with no relaying ${mbps(period.noncoop_bits)}.`;
}

function pick(event) {
  const box = road.getBoundingClientRect();
  const [x, y] = [event.clientX - box.left - road.clientLeft, event.clientY - box.top - road.clientTop];
  let nearest = REACH_PX;
  drawnAt.forEach((point, vehicle) => {
    const distance = point ? Math.hypot(point[0] - x, point[1] - y) : Infinity;
    if (distance < nearest) [nearest, picked] = [distance, drawnIds[vehicle]];
  });
  draw();
}

function setPlaying(on) {
  const wasPlaying = lastTick !== null;
  lastTick = on ? performance.now() : null;
  play.textContent = on ? "Pause" : "Play";
  if (on && now >= duration) now = 0;
  if (on && !wasPlaying) requestAnimationFrame(tick);
}

function tick(time) {
  if (lastTick === null) return;
  now = Math.min(duration, now + (SPEED_UP * Math.max(0, time - lastTick)) / 1000);
  lastTick = time;
  draw();
  if (now >= duration) setPlaying(false);
  else requestAnimationFrame(tick);
}

const bounds = extent();
for (const name of data.schedulers) chooser.add(new Option(name));
chooser.selectedIndex = data.schedulers.includes("msrs") ? data.schedulers.indexOf("msrs") : data.schedulers.length - 1;
scrub.max = duration;
play.addEventListener("click", () => setPlaying(lastTick === null));
scrub.addEventListener("input", () => {
  now = Number(scrub.value);
  draw();
});
chooser.addEventListener("change", draw);
road.addEventListener("pointermove", pick);
road.addEventListener("pointerdown", pick);
window.addEventListener("resize", drawScene);
drawScene();
