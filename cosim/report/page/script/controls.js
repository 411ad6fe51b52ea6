// Connects the controls, and starts the replay.

function chooseCell() {
  const station = data.stations[moment().cell];
  state.follows = false;
  setZoom(1);
  if (station) {
    [camera.x, camera.y] = station;
    zoomToOneCell();
  }
  draw();
}

function chooseScheduler() {
  [...element("lists").children].forEach((list, scheduler) => {
    list.hidden = scheduler !== element("scheduler").selectedIndex;
  });
  draw();
}

function chooseLayer() {
  element("replay").dataset.layer = element("layer").value;
  setOverview(state.pinned === null && !isPlaying());
}

function sliderMoved() {
  pause();
  goTo(Number(element("scrub").value));
}

function keyInSearch({ key }) {
  if (key === "Enter") find(true);
}

function listClicked({ target }) {
  if (target.matches("button")) followTrip(target.value);
}

function chartClicked(event) {
  const [x] = pointOn(element("trip-chart"), event);
  goTo(trip.chart.toTime(x));
}

// By the id of an element, what to do on each kind of event.
const ACTIONS = {
  play: { click: () => (isPlaying() ? pause() : play()) },
  scrub: { pointerdown: pause, keydown: keyOnSlider, input: sliderMoved },
  scheduler: { change: chooseScheduler },
  layer: { change: chooseLayer },
  cell: { change: chooseCell },
  class: { change: draw },
  find: { input: () => find(false), keydown: keyInSearch },
  lists: { click: listClicked },
  "trip-chart": { click: chartClicked },
  "zoom-in": { click: () => zoomBy(ZOOM_STEP) },
  "zoom-out": { click: () => zoomBy(1 / ZOOM_STEP) },
  road: {
    keydown: keyOnMap,
    wheel: wheelTurned,
    pointerdown: pointerPressed,
    pointermove: pointerMoved,
    pointerup: pointerReleased,
    pointercancel: pointerReleased,
    touchstart: fingersChanged,
    touchmove: fingersChanged,
    touchend: fingersChanged,
    touchcancel: fingersChanged,
  },
};

function start() {
  for (const [id, actions] of Object.entries(ACTIONS)) {
    for (const [kind, action] of Object.entries(actions)) {
      element(id)?.addEventListener(kind, action, { passive: false });
    }
  }
  window.addEventListener("resize", draw);
  for (const button of element("lists").querySelectorAll("button")) button.disabled = false;
  for (const part of document.querySelectorAll("#replay, .with-script")) part.hidden = false;
  element("scrub").max = duration;
  suggestNames();
  drawGround();
  drawClassKey();
  chooseLayer();
  setOverview(element("layer").value === "failures");
  chooseScheduler();
}

start();
