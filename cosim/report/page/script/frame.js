// One frame of the replay, from the state.
// The chosen vehicles that are on the map, each with its `vehicle` and its `point` on the screen.
let shown = [];
// The failures are only drawn again when this changes.
let failuresKey = "";

function draw() {
  const now = moment();
  follow(now);
  moveMap(now);
  const present = presentVehicles(now);
  const links = now.slots ? linksOfPlan(now) : linksOfSchedule(now);
  if (now.slots) giveRolesOfPlan(present, links, now);
  const chosen = [...present.values()].filter(({ isChosen }) => isChosen);
  const chosenLinks = links.filter((link) => isLinkChosen(link, now));
  shown = chosen.filter(({ point }) => point);

  element("replay").classList.toggle("plan", now.slots > 0);
  drawLinks(chosenLinks, present, now);
  drawVehicles(present, now);
  drawPredictions(present, now);
  drawPicked(present, now);
  drawClock(now);
  setText(element("counts"), countsText(chosen, chosenLinks, now));
  describePicked(now);
  drawTrip(now);
}

function follow({ pickedRow, afterS }) {
  if (!state.follows || camera.zoom === 1 || pickedRow === undefined) return;
  const position = truePosition(pickedRow, afterS);
  if (position) [camera.x, camera.y] = position;
}

function moveMap(now) {
  const keyBefore = view?.key;
  view = fittedView();
  if (view.key !== keyBefore) {
    road.setAttribute("height", view.height);
    road.classList.toggle("zoomed", camera.zoom > 1);
    moveGround();
    element("labels").replaceChildren();
    drawStations(element("labels"));
    drawScale(element("labels"));
  }
  const key = String([view.key, now.scheduler, now.demandClass]);
  if (key !== failuresKey) drawFailures(now);
  failuresKey = key;
}

function drawClock({ time, period }) {
  const text = `${(data.start_s + time).toFixed(1)} s, period ${period}`;
  element("clock").textContent = text;
  element("scrub").value = time;
  element("scrub").setAttribute("aria-valuetext", text);
}

// In an overview the vehicles are faint, so that the map's colours show. A page with failures opens as one.
// Moving in time or picking a vehicle ends it, and choosing other colours brings it back.
function setOverview(isOverview) {
  element("replay").classList.toggle("overview", isOverview);
}

function pin(vehicle) {
  state.pinned = vehicle;
  state.pointed = null;
  state.follows = vehicle !== null;
  if (vehicle !== null) setOverview(false);
  if (document.activeElement !== element("find")) element("find").value = data.names[vehicle] ?? "";
  element("found").textContent = "";
  draw();
}
