// The replay's controls, for a mouse, a finger and a keyboard.
const REACH_PX = 18;
const DRAG_PX = 4;
const MOST_ZOOM = 256;
const MOST_SUGGESTIONS = 5000;
let lastTick = null;
let press = null;

function goTo(time) {
  state.now = Math.min(Math.max(time, 0), duration);
  draw();
}

function setPlaying(on) {
  const wasPlaying = lastTick !== null;
  lastTick = on ? performance.now() : null;
  element("play").textContent = on ? "Pause" : "Play";
  if (on && state.now >= duration) state.now = 0;
  if (on && !wasPlaying) requestAnimationFrame(tick);
}

// A plan that changes from slot to slot plays at its true speed.
function tick(time) {
  if (lastTick === null) return;
  goTo(state.now + ((moment().slots > 1 ? 1 : 3) * Math.max(0, time - lastTick)) / 1000);
  lastTick = time;
  if (state.now >= duration) setPlaying(false);
  else requestAnimationFrame(tick);
}

// An arrow key moves to the next slot, or by an eighth of a period. Page Up and Page Down move by a period.
function stepTime(event) {
  const sign = { ArrowRight: 1, ArrowUp: 1, PageUp: 1, ArrowLeft: -1, ArrowDown: -1, PageDown: -1 }[event.key];
  if (!sign) return;
  const step = data.period_s / (event.key.startsWith("Page") ? 1 : moment().slots > 1 ? moment().slots : 8);
  event.preventDefault();
  setPlaying(false);
  goTo(step * (sign > 0 ? Math.floor(state.now / step + 1e-6) + 1 : Math.ceil(state.now / step - 1e-6) - 1));
}

function pin(vehicle) {
  Object.assign(state, { pinned: vehicle, pointed: null, follows: vehicle !== null });
  if (document.activeElement !== element("find")) element("find").value = data.names[vehicle] ?? "";
  element("found").textContent = "";
  draw();
}

// While a name is being typed, the replay only jumps to its vehicle if no longer name starts with it.
function find(isFinal) {
  const typed = element("find").value;
  const lower = typed.trim().toLowerCase();
  const exact = data.names.indexOf(typed);
  const vehicle = exact >= 0 ? exact : data.names.findIndex((name) => name.toLowerCase() === lower);
  const mayGoOn = !isFinal && data.names.some((name) => name.length > lower.length && name.toLowerCase().startsWith(lower));
  const isAway = vehicle >= 0 && rowOf(vehicle, moment().period) === undefined;
  if (isAway && !mayGoOn) state.now = data.period_s * snapshots.period[rowsOfVehicle[vehicle][0]];
  pin(vehicle < 0 ? null : vehicle);
  if (isAway && mayGoOn) element("found").textContent = "Press Enter to go to its first period.";
  if (vehicle < 0 && lower && !mayGoOn) element("found").textContent = "No vehicle has this name.";
}

function zoomToOneCell() {
  camera.zoom = Math.min(Math.max((bounds.right - bounds.left) / (2.4 * data.radius_dm), 1), MOST_ZOOM);
}

// From the list of the worst trips: go to its first stall, or else to its start.
function followTrip(name) {
  const vehicle = data.names.indexOf(name);
  const row = rowsOfVehicle[vehicle].find((row) => moment().answer.stall_cs[row] > 0) ?? rowsOfVehicle[vehicle][0];
  state.now = data.period_s * snapshots.period[row];
  if (hasCells) element("cell").selectedIndex = 0;
  zoomToOneCell();
  pin(vehicle);
  element("replay").scrollIntoView();
}

function chooseCell() {
  const station = data.stations[moment().cell];
  [camera.zoom, state.follows] = [1, false];
  if (station) [camera.x, camera.y] = station;
  if (station) zoomToOneCell();
  draw();
}

function chooseScheduler() {
  [...element("worst").tBodies].forEach((body, at) => (body.hidden = at !== element("scheduler").selectedIndex));
  element("worst-of").textContent = data.schedulers[element("scheduler").selectedIndex];
  draw();
}

// Zoom about a point of the screen, or else about the pinned vehicle.
function zoom(factor, about) {
  const before = camera.zoom;
  camera.zoom = Math.min(Math.max(before * factor, 1), MOST_ZOOM);
  state.follows = !about && state.pinned !== null;
  if (about) {
    const [x, y] = view.toMap(...about);
    camera.x = x + ((camera.x - x) * before) / camera.zoom;
    camera.y = y + ((camera.y - y) * before) / camera.zoom;
  }
  draw();
}

function onMap(event) {
  const box = road.getBoundingClientRect();
  return [event.clientX - box.left - road.clientLeft, event.clientY - box.top - road.clientTop];
}

function nearest([x, y]) {
  let [least, found] = [REACH_PX, null];
  for (const { vehicle, point } of shown) {
    const distance = Math.hypot(point[0] - x, point[1] - y);
    if (distance < least) [least, found] = [distance, vehicle];
  }
  return found;
}

function pointerMoved(event) {
  const [x, y] = onMap(event);
  if (press && event.buttons && camera.zoom > 1 && (press.drags || Math.hypot(x - press.x, y - press.y) > DRAG_PX)) {
    camera.x -= (x - press.x) / view.along;
    camera.y += (y - press.y) / view.across;
    [press, state.follows] = [{ x, y, drags: true }, false];
  } else {
    const pointed = nearest([x, y]) ?? state.pointed;
    if (pointed === state.pointed || state.pinned !== null) return;
    state.pointed = pointed;
  }
  draw();
}

// On the map, the arrow keys go from vehicle to vehicle, left to right.
function keyOnMap(event) {
  const sign = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
  const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
  if (event.ctrlKey || event.metaKey || !(sign || factor || event.key === "Escape")) return;
  event.preventDefault();
  if (factor) return zoom(factor);
  const order = [...shown].sort((one, other) => one.point[0] - other.point[0]).map((one) => one.vehicle);
  const at = order.indexOf(state.pinned);
  pin(sign ? (order.at(at < 0 ? Math.min(sign, 0) : (at + sign) % order.length) ?? null) : null);
}

for (const name of data.names.slice(0, MOST_SUGGESTIONS)) element("names").append(new Option(name, name));
for (const name of data.schedulers) element("scheduler").add(new Option(name));
element("scheduler").selectedIndex = data.shown_first;
element("scrub").max = duration;

const on = (id, kind, action) => element(id)?.addEventListener(kind, action, { passive: false });
on("play", "click", () => setPlaying(lastTick === null));
on("scrub", "pointerdown", () => setPlaying(false));
on("scrub", "keydown", stepTime);
on("scrub", "input", () => {
  setPlaying(false);
  goTo(Number(element("scrub").value));
});
on("scheduler", "change", chooseScheduler);
on("cell", "change", chooseCell);
on("find", "input", () => find(false));
on("find", "keydown", (event) => event.key === "Enter" && find(true));
on("worst", "click", ({ target }) => target.matches("button") && followTrip(target.value));
on("trip-chart", "click", (event) => goTo(Math.max(trip.toTime(onMap(event)[0]), trip.start)));
on("zoom-in", "click", () => zoom(2));
on("zoom-out", "click", () => zoom(0.5));
on("road", "keydown", keyOnMap);
on("road", "pointermove", pointerMoved);
on("road", "pointerdown", (event) => {
  const [x, y] = onMap(event);
  press = { x, y, drags: false };
});
on("road", "pointerup", (event) => {
  if (press && !press.drags) pin(nearest(onMap(event)));
  press = null;
});
on("road", "wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return; // A plain wheel scrolls the page. A pinch comes with Ctrl.
  event.preventDefault();
  zoom(2 ** -Math.max(-1, Math.min(event.deltaY / 100, 1)), onMap(event));
});
window.addEventListener("resize", draw);
element("replay").hidden = false;
drawGround();
chooseScheduler();
