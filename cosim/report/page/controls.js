// The replay's controls, for a mouse, a finger and a keyboard.
const REACH_PX = 18;
const DRAG_PX = 4;
const MOST_ZOOM = 256;
let lastTick = null;
let press = null;

function redraw() {
  drawMap();
  draw();
}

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

// A plan changes from slot to slot, so it plays at its true speed.
function tick(time) {
  if (lastTick === null) return;
  goTo(state.now + ((moment().answer.shares ? 1 : 3) * Math.max(0, time - lastTick)) / 1000);
  lastTick = time;
  if (state.now >= duration) setPlaying(false);
  else requestAnimationFrame(tick);
}

// An arrow key moves to the next slot, or by an eighth of a period. Page Up and Page Down move by a period.
function stepTime(event) {
  const sign = { ArrowRight: 1, ArrowUp: 1, PageUp: 1, ArrowLeft: -1, ArrowDown: -1, PageDown: -1 }[event.key];
  if (!sign) return;
  const step = data.period_s / (event.key.startsWith("Page") ? 1 : (moment().answer.shares?.[0][1] ?? 8));
  event.preventDefault();
  setPlaying(false);
  goTo(step * (sign > 0 ? Math.floor(state.now / step + 1e-6) + 1 : Math.ceil(state.now / step - 1e-6) - 1));
}

const pinnedPoint = () => shown.points[shown.ids.indexOf(state.pinned)];

function pin(name, follow) {
  [state.pinned, state.pointed] = [name, null];
  if (document.activeElement !== element("find")) element("find").value = name ?? "";
  draw();
  if (follow && pinnedPoint()) {
    [camera.x, camera.y] = view.toMap(...pinnedPoint());
    redraw();
  }
}

function find() {
  const typed = element("find").value;
  const name = names.has(typed) ? typed : [...names].find((known) => known.toLowerCase() === typed.trim().toLowerCase());
  element("found").textContent = typed && name === undefined ? "No vehicle has this name." : "";
  if (name !== undefined && !shown.ids.includes(name)) {
    state.now = data.period_s * data.periods.findIndex((period) => period.ids.includes(name));
  }
  pin(name ?? null, true);
}

// Zoom about a point of the screen: the pointer, or else the pinned vehicle, which moves to the middle.
function zoom(factor, about) {
  const before = camera.zoom;
  camera.zoom = Math.min(Math.max(before * factor, 1), MOST_ZOOM);
  if (about) {
    const [x, y] = view.toMap(...about);
    camera.x = x + ((camera.x - x) * before) / camera.zoom;
    camera.y = y + ((camera.y - y) * before) / camera.zoom;
  } else if (pinnedPoint()) [camera.x, camera.y] = view.toMap(...pinnedPoint());
  redraw();
}

function onMap(event) {
  const box = road.getBoundingClientRect();
  return [event.clientX - box.left - road.clientLeft, event.clientY - box.top - road.clientTop];
}

function nearest([x, y]) {
  let [least, name] = [REACH_PX, null];
  shown.points.forEach((point, vehicle) => {
    const distance = point ? Math.hypot(point[0] - x, point[1] - y) : Infinity;
    if (distance < least) [least, name] = [distance, shown.ids[vehicle]];
  });
  return name;
}

function pointerMoved(event) {
  const [x, y] = onMap(event);
  if (press && event.buttons && camera.zoom > 1 && (press.drags || Math.hypot(x - press.x, y - press.y) > DRAG_PX)) {
    camera.x -= (x - press.x) / view.along;
    camera.y += (y - press.y) / view.across;
    press = { x, y, drags: true };
    redraw();
  } else {
    state.pointed = nearest([x, y]) ?? state.pointed;
    draw();
  }
}

// On the map, the arrow keys go from vehicle to vehicle, left to right.
function keyOnMap(event) {
  const sign = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
  const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
  if (event.ctrlKey || event.metaKey || !(sign || factor || event.key === "Escape")) return;
  event.preventDefault();
  if (factor) return zoom(factor);
  const order = shown.ids.map((_, vehicle) => vehicle).filter((vehicle) => shown.points[vehicle]);
  order.sort((one, other) => shown.points[one][0] - shown.points[other][0]);
  const at = order.indexOf(shown.ids.indexOf(state.pinned));
  const next = order.at(at < 0 ? Math.min(sign, 0) : (at + sign) % order.length);
  pin(sign ? (shown.ids[next] ?? null) : null, true);
}

const names = new Set(data.periods.flatMap((period) => period.ids));
for (const name of names) element("names").append(new Option(name, name));
for (const name of data.schedulers) element("scheduler").add(new Option(name));
const first = ["streaming", "planned", "msrs", data.schedulers.at(-1)].find((name) => data.schedulers.includes(name));
element("scheduler").selectedIndex = data.schedulers.indexOf(first);
element("scrub").max = duration;

const on = (id, kind, action) => element(id)?.addEventListener(kind, action, { passive: false });
on("play", "click", () => setPlaying(lastTick === null));
on("scrub", "pointerdown", () => setPlaying(false));
on("scrub", "keydown", stepTime);
on("scrub", "input", () => {
  setPlaying(false);
  goTo(Number(element("scrub").value));
});
on("scheduler", "change", draw);
on("cell", "change", draw);
on("find", "input", find);
on("zoom-in", "click", () => zoom(2));
on("zoom-out", "click", () => zoom(0.5));
on("road", "keydown", keyOnMap);
on("road", "pointermove", pointerMoved);
on("road", "pointerdown", (event) => {
  const [x, y] = onMap(event);
  press = { x, y, drags: false };
});
on("road", "pointerup", (event) => {
  if (press && !press.drags) pin(nearest(onMap(event)), false);
  press = null;
});
on("road", "wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return; // A plain wheel scrolls the page. A pinch comes with Ctrl.
  event.preventDefault();
  zoom(2 ** -Math.max(-1, Math.min(event.deltaY / 100, 1)), onMap(event));
});
window.addEventListener("resize", redraw);
element("replay").hidden = false;
redraw();
