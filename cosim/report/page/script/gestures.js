// The map under a mouse, fingers and keys. A plain wheel, and one finger that moves up or down, scroll the page.
// A click picks the nearest vehicle within this distance.
const REACH_PX = 18;
// A press that moves further than this is a drag.
const DRAG_PX = 4;
const ZOOM_STEP = 2;
// The wheel's movement for one such step.
const WHEEL_FOR_A_STEP = 100;
const SIGN_OF_MAP_KEY = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };
const ZOOM_OF_KEY = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP };

// While the map is pressed: the `point` of the press, the map's `position` there, and whether it `isDrag`.
let press = null;
// While two fingers are on it: the `position` between them, and the `zoom` and their `distance` at the start.
let pinch = null;

function pointOn(node, { clientX, clientY }) {
  const box = node.getBoundingClientRect();
  return [clientX - box.left - node.clientLeft, clientY - box.top - node.clientTop];
}

function nearestVehicle(to) {
  let least = REACH_PX;
  let found = null;
  for (const { vehicle, point } of shown) {
    const distance = distanceBetween(point, to);
    if (distance >= least) continue;
    least = distance;
    found = vehicle;
  }
  return found;
}

// About the pinned vehicle, or else the map's middle.
function zoomBy(factor) {
  setZoom(camera.zoom * factor);
  state.follows = state.pinned !== null;
  draw();
}

function holdUnder(position, point) {
  state.follows = false;
  putUnder(position, point);
  draw();
}

function wheelTurned(event) {
  if (!event.ctrlKey && !event.metaKey) return; // A pinch on a touchpad comes with Ctrl.
  event.preventDefault();
  const point = pointOn(road, event);
  const position = view.toMap(point);
  setZoom(camera.zoom * ZOOM_STEP ** clamp(-event.deltaY / WHEEL_FOR_A_STEP, -1, 1));
  holdUnder(position, point);
}

function pointerPressed(event) {
  const point = pointOn(road, event);
  press = event.isPrimary ? { point, position: view.toMap(point), isDrag: false } : null;
}

function pointerMoved(event) {
  const point = pointOn(road, event);
  if (press && event.buttons) {
    press.isDrag ||= distanceBetween(point, press.point) > DRAG_PX;
    if (press.isDrag && camera.zoom > 1) holdUnder(press.position, point);
    return;
  }
  const pointed = nearestVehicle(point) ?? state.pointed;
  if (event.pointerType === "touch" || state.pinned !== null || pointed === state.pointed) return;
  state.pointed = pointed;
  draw();
}

function pointerReleased(event) {
  if (press && !press.isDrag && event.type === "pointerup") pin(nearestVehicle(pointOn(road, event)));
  press = null;
}

// Only touch events can keep the browser from scrolling under two fingers while it may scroll under one.
function fingersChanged(event) {
  if (event.touches.length !== 2) {
    pinch = null;
    return;
  }
  if (event.cancelable) event.preventDefault();
  const [one, other] = [...event.touches].map((touch) => pointOn(road, touch));
  const middle = [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2];
  const distance = Math.max(distanceBetween(one, other), 1);
  pinch ??= { position: view.toMap(middle), zoom: camera.zoom, distance };
  setZoom((pinch.zoom * distance) / pinch.distance);
  holdUnder(pinch.position, middle);
}

// The arrow keys go from vehicle to vehicle, from left to right.
function keyOnMap(event) {
  const sign = SIGN_OF_MAP_KEY[event.key];
  const factor = ZOOM_OF_KEY[event.key];
  const isOurs = sign || factor || event.key === "Escape";
  if (!isOurs || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (factor) zoomBy(factor);
  else pin(sign ? neighbourOfPinned(sign) : null);
}

function neighbourOfPinned(sign) {
  const fromLeft = [...shown].sort((one, other) => one.point[0] - other.point[0]);
  const at = fromLeft.findIndex(({ vehicle }) => vehicle === state.pinned);
  const outermost = sign > 0 ? 0 : -1;
  const next = at < 0 ? outermost : (at + sign) % fromLeft.length;
  return fromLeft.at(next)?.vehicle ?? null;
}
