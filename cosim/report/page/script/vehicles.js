// The vehicles' marks at one moment.
const SHAPE_OF_ROLE = {
  direct: dot,
  relay: triangle,
  aided: square,
  outside: (size) => square(0.6 * size),
  waiting: (size) => dot(0.75 * size),
  served: dot,
  carrying: triangle,
  sending: triangle,
};
const RARE_CLASS_SCALE = 1.9;
const UNCHOSEN_OPACITY = 0.12;
// How far each ring lies outside a mark.
const RING_PX = { predicted: 1.5, helper: 6, picked: 7 };
// The width of a stall's ring, as a multiple of the mark's size.
const STALL_RING = 1.3;
// Among marks as small as this, the rings of predicted positions would hide the vehicles.
const CROWDED_MARK_PX = 3;

function isOfChosenClass(vehicle, { demandClass }) {
  return demandClass < 0 || tables.vehicles.class[vehicle] === demandClass;
}

function markPxOf(vehicle) {
  return rareClasses.includes(classOf(vehicle)) ? RARE_CLASS_SCALE * view.markPx : view.markPx;
}

// By vehicle: its `row`, its `role`, its `point` on the screen or null, and whether it `isChosen` by cell and class.
function presentVehicles(now) {
  const present = new Map();
  for (const row of rowsOfPeriod[now.period]) {
    const vehicle = snapshots.vehicle[row];
    const station = snapshots.station[row];
    const position = truePosition(row, now.afterS);
    let role = ROLES[now.answer.role[row]];
    if (station < 0 && role === "direct") role = "outside";
    const isChosen = (now.cell < 0 || now.cell === station) && isOfChosenClass(vehicle, now);
    present.set(vehicle, { vehicle, row, role, point: position && view.toScreen(position), isChosen });
  }
  return present;
}

// In a plan, a vehicle's role comes from the slot's links. Of several roles, the one that is given last holds.
function giveRolesOfPlan(present, links, now) {
  const give = (vehicle, role) => {
    if (present.has(vehicle)) present.get(vehicle).role = role;
  };
  for (const one of present.values()) {
    if (one.role !== "outside") one.role = "waiting";
  }
  for (const { kind, vehicle } of links) {
    if (kind === "serve") give(vehicle, "served");
  }
  for (const owner of present.keys()) {
    for (const [relay, pair] of now.answer.relayed[owner]) {
      if (carries(pair, now)) give(relay, "carrying");
    }
  }
  for (const { kind, vehicle } of links) {
    if (kind !== "serve") give(vehicle, "sending");
  }
  for (const { kind, owner } of links) {
    if (kind === "handover") give(owner, "aided");
  }
}

// The marks are used again from frame to frame, which is quicker than making new ones.
function drawVehicles(present, { answer }) {
  const group = element("vehicles");
  const marks = group.children;
  while (marks.length < present.size) add(group, "path");
  while (marks.length > present.size) group.lastChild.remove();
  [...present.values()].forEach(({ vehicle, row, role, point, isChosen }, at) => {
    marks[at].setAttribute("class", answer.stall_cs[row] > 0 ? `${role} stalls` : role);
    marks[at].setAttribute("d", point ? SHAPE_OF_ROLE[role](markPxOf(vehicle)) : "");
    marks[at].setAttribute("transform", `translate(${point ?? [0, 0]})`);
    marks[at].setAttribute("opacity", isChosen ? 1 : UNCHOSEN_OPACITY);
  });
  road.style.setProperty("--halo", `${STALL_RING * view.markPx}px`);
}

function drawPredictions(present, now) {
  const showsAll = !now.slots && view.markPx > CROWDED_MARK_PX;
  let rings = "";
  let drifts = "";
  for (const { vehicle, row, role, point, isChosen } of present.values()) {
    const isWanted = vehicle === now.picked || (showsAll && isChosen && role !== "outside");
    const position = isWanted && point && predictedPosition(row, now.afterS);
    if (!position) continue;
    const expected = view.toScreen(position);
    rings += circle(expected, markPxOf(vehicle) + RING_PX.predicted);
    drifts += `M${point}L${expected}`;
  }
  element("predicted").setAttribute("d", rings);
  element("drift").setAttribute("d", drifts);
}

// Rings the picked vehicle, and the relays that work for it now.
function drawPicked(present, now) {
  const ring = (vehicle, outsidePx) => {
    const point = present.get(vehicle)?.point;
    return point ? circle(point, markPxOf(vehicle) + outsidePx) : "";
  };
  let helpers = "";
  for (const [relay, pair] of now.answer.relayed[now.picked] ?? []) {
    if (isBusy(pair, now) || carries(pair, now)) helpers += ring(relay, RING_PX.helper);
  }
  element("helpers").setAttribute("d", helpers);
  element("picked").setAttribute("d", ring(now.picked, RING_PX.picked));
}

function drawClassKey() {
  element("class-key").hidden = !rareClasses.length;
  element("class-key").textContent = `larger marks: class ${rareClasses.map(({ name }) => name).join(", ")}`;
}
