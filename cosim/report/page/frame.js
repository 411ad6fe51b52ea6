// One moment of the replay: the vehicles, who sends to whom, and the words beside the map.
const ROLES = ["direct", "relay", "aided"];
// A vehicle that was clicked, searched for or chosen by key is pinned. Pointing counts only while none is.
// A zoomed map follows the pinned vehicle, until it is dragged.
const state = { now: 0, pinned: null, pointed: null, follows: false };
// The vehicles of the chosen cell that are on the map, each with its `vehicle` and its `point` on the screen.
let shown = [];

const circle = ([x, y], r) => `M${x - r},${y}a${r},${r} 0 1,0 ${2 * r},0a${r},${r} 0 1,0 ${-2 * r},0`;
const dot = (r) => circle([0, 0], 0.8 * r);
const triangle = (r) => `M0,${-1.3 * r}L${1.2 * r},${r}H${-1.2 * r}Z`;
const square = (r) => `M${-r},${-r}H${r}V${r}H${-r}Z`;
const SHAPES = {
  direct: dot,
  relay: triangle,
  aided: square,
  outside: (r) => square(0.6 * r),
  waiting: (r) => dot(0.75 * r),
  served: dot,
  carrying: triangle,
  sending: triangle,
};

function moment() {
  const period = Math.min(Math.floor(state.now / data.period_s + 1e-9), data.periods - 1);
  const after = Math.max(0, state.now - period * data.period_s);
  const answer = answerOf(element("scheduler").selectedIndex);
  const slots = answer.sent.slots[answer.shares[period][0]]; // A schedule has none.
  const slot = Math.min(Math.floor((after / data.period_s) * slots + 1e-9), slots - 1);
  return { period, after, answer, slots, slot, cell: (element("cell")?.selectedIndex ?? 0) - 1 };
}

// The links of a plan's slot. Each belongs to the cell of its station, and a hand-over to that of the data's owner.
function linksOf({ period, answer, slot }) {
  const { sent } = answer;
  const links = [];
  for (const at of answer.shares[period].filter((at) => sent.slot[at] === slot)) {
    const [owner, relay, cell] = [snapshots.vehicle[sent.row[at]], sent.relay[at], sent.station[at]];
    if (sent.v2i[at]) links.push({ kind: relay < 0 ? "serve" : "fetch", to: relay < 0 ? owner : relay, owner, cell, width: sent.v2i[at] });
    if (sent.v2v[at]) links.push({ kind: "handover", from: relay, to: owner, owner, cell, width: sent.v2v[at] });
  }
  return links;
}

function drawPlan(now, present, picked) {
  const links = linksOf(now);
  const become = (vehicle, role) => present.has(vehicle) && (present.get(vehicle).role = role);
  for (const one of present.values()) if (one.role !== "outside") one.role = "waiting";
  for (const { kind, to } of links) if (kind === "serve") become(to, "served");
  for (const owner of present.keys()) {
    for (const [relay, pair] of now.answer.relayed[owner]) if (carries(pair, state.now, now.period)) become(relay, "carrying");
  }
  for (const { kind, from, to } of links) if (kind !== "serve") become(from ?? to, "sending");
  for (const { kind, to } of links) if (kind === "handover") become(to, "aided");
  const chosen = links.filter(({ cell }) => now.cell < 0 || cell === now.cell);
  for (const { kind, from, to, owner, cell, width } of chosen) {
    const ends = [kind === "handover" ? present.get(from)?.point : view.toScreen(...data.stations[cell]), present.get(to)?.point];
    if (!ends[0] || !ends[1] || ends.every(([x]) => x < 0) || ends.every(([x]) => x > view.width)) continue;
    const isOwn = [from, to, owner].includes(picked);
    const pixels = Math.min(0.2 + (7 * width) / data.share_steps, 4) * (view.size / 5);
    add(element("beams"), "path", { class: isOwn ? `${kind} own` : kind, d: `M${ends[0]}L${ends[1]}`, "stroke-width": pixels + isOwn });
  }
  const count = (wanted, end) => new Set(chosen.filter(({ kind }) => kind === wanted).map((link) => link[end])).size;
  const carriers = [...present.values()].filter((one) => one.isChosen && one.role === "carrying").length;
  return (
    ` ${now.slots > 1 ? `In slot ${now.slot} (of 0 to ${now.slots - 1})` : "At some time in this period"}, ` +
    `served by ${now.cell < 0 ? "a" : "this"} station: ${count("serve", "to")}. Relays that fetch: ${count("fetch", "to")}, ` +
    `that only carry: ${carriers}, that hand over: ${count("handover", "from")}.`
  );
}

function draw() {
  const now = moment();
  const { period, after, answer, cell } = now;
  const picked = state.pinned ?? state.pointed;
  const pickedRow = rowOf(picked, period);
  const followed = state.follows && camera.zoom > 1 && pickedRow !== undefined && position(pickedRow, after);
  if (followed) [camera.x, camera.y] = followed;
  moveMap();
  const onScreen = (place) => place && view.toScreen(...place);
  const present = new Map();
  for (const row of rowsOfPeriod[period]) {
    const [vehicle, station] = [snapshots.vehicle[row], snapshots.station[row]];
    const role = station < 0 && !answer.role[row] ? "outside" : ROLES[answer.role[row]];
    present.set(vehicle, { vehicle, row, role, point: onScreen(position(row, after)), isChosen: cell < 0 || cell === station });
  }
  element("beams").replaceChildren();
  element("replay").classList.toggle("plan", Boolean(now.slots));
  element("replay").classList.toggle("picking", state.pinned !== null && pickedRow !== undefined);
  const chosen = [...present.values()].filter((one) => one.isChosen);
  element("counts").textContent = counts(chosen, now) + (now.slots ? drawPlan(now, present, picked) : "");

  const paths = { pairs: "", drift: "", predicted: "", picked: "", helpers: "" };
  const marks = element("vehicles").children;
  while (marks.length < present.size) add(element("vehicles"), "path");
  while (marks.length > present.size) element("vehicles").lastChild.remove();
  [...present.values()].forEach(({ vehicle, row, role, point, isChosen }, at) => {
    marks[at].setAttribute("class", answer.stall_cs[row] > 0 ? `${role} stalls` : role);
    marks[at].setAttribute("d", point ? SHAPES[role](view.size) : "");
    marks[at].setAttribute("transform", `translate(${point ?? [0, 0]})`);
    marks[at].setAttribute("opacity", isChosen ? 1 : 0.12);
    if (!point || !(isChosen || vehicle === picked)) return;
    const partner = present.get(answer.partner[row])?.point;
    if (!now.slots && role === "relay" && partner) paths.pairs += `M${point}L${partner}`;
    // In a crowd, the rings of predicted positions would hide the vehicles.
    const isWanted = vehicle === picked || (!now.slots && view.size > 3 && role !== "outside");
    const expected = isWanted && onScreen(position(row, after, true));
    if (expected) paths.predicted += circle(expected, view.size + 1.5);
    if (expected) paths.drift += `M${point}L${expected}`;
    if (vehicle === picked) paths.picked = circle(point, view.size + 7);
  });
  for (const [relay, pair] of answer.relayed[picked] ?? []) {
    const isBusy = [...pair.fetches, ...pair.handovers].some((span) => span.from <= state.now && state.now < span.to);
    const point = (isBusy || carries(pair, state.now, period)) && present.get(relay)?.point;
    if (point) paths.helpers += circle(point, view.size + 6);
  }
  for (const [name, d] of Object.entries(paths)) element(name).setAttribute("d", d);
  road.style.setProperty("--halo", `${1.3 * view.size}px`);

  element("scrub").value = state.now;
  element("clock").textContent = `${(data.start_s + state.now).toFixed(1)} s, period ${period}`;
  element("scrub").setAttribute("aria-valuetext", element("clock").textContent);
  const words = describe(now, pickedRow);
  if (element("vehicle").textContent !== words) element("vehicle").textContent = words;
  shown = chosen.filter((one) => one.point);
  drawTrip(answer);
}

function counts(chosen, { answer, cell }) {
  const where = cell < 0 ? "" : ` in the cell of station ${data.station_ids[cell]}`;
  if (!chosen.length) return `No vehicle is${where || " on the road"} in this period.`;
  const count = (test) => chosen.filter(({ row }) => test(row)).length;
  const [outside, playing] = [count((row) => snapshots.station[row] < 0), count((row) => answer.stall_cs[row] >= 0)];
  return (
    `${chosen.length} vehicle${chosen.length > 1 ? "s" : ""}${where}${outside ? `, ${outside} of them in no cell` : ""}.` +
    (playing ? ` Streams that stall in this period: ${count((row) => answer.stall_cs[row] > 0)} of ${playing}.` : "")
  );
}

function rateText(stored) {
  const rate = mbps(stored);
  return `${rate && rate < 0.01 ? rate.toPrecision(2) : rate.toFixed(3)} Mbit/s`;
}

function describe(now, row) {
  if (row === undefined && state.pinned !== null) return `${data.names[state.pinned]} is not on the map in this period.`;
  if (row === undefined) return "Point at a vehicle for its numbers, or click it to follow its trip.";
  const { answer } = now;
  const [partner, station] = [data.names[answer.partner[row]], snapshots.station[row]];
  const roles = [station < 0 ? "is not served" : "is served directly", `relays for ${partner}`, `is aided by ${partner}`];
  return (
    `${data.names[snapshots.vehicle[row]]} ${now.slots ? planned(now, snapshots.vehicle[row]) : roles[answer.role[row]]}. ` +
    `Predicted ${rateText(answer.predicted[row])}, realized ${rateText(answer.realized[row])}, ` +
    `with no relaying ${rateText(snapshots.noncoop[row])}.` +
    (answer.stall_cs[row] > 0 ? ` Its stream stalls for ${answer.stall_cs[row] / 100} s of this period.` : "") +
    (station < 0 ? " It is in no cell." : hasCells ? ` It is in the cell of station ${data.station_ids[station]}.` : "")
  );
}

// One vehicle's part in a plan, in words.
function planned({ period, slots, answer: { shares, sent } }, who) {
  const parts = new Map();
  for (const at of shares[period]) {
    const [owner, relay] = [snapshots.vehicle[sent.row[at]], sent.relay[at]];
    const note = (what) => parts.set(what, new Set(parts.get(what)).add(sent.slot[at]));
    if (owner === who && relay < 0) note("is served directly");
    if (owner === who && sent.v2v[at]) note(`is aided by ${data.names[relay]}`);
    if (relay === who && sent.v2i[at]) note(`fetches for ${data.names[owner]}`);
    if (relay === who && sent.v2v[at]) note(`hands over to ${data.names[owner]}`);
  }
  const when = (own) => (slots > 1 ? ` in slot${own.size > 1 ? "s" : ""} ${[...own].sort((a, b) => a - b).join(", ")}` : "");
  return [...parts].map(([what, own]) => what + when(own)).join("; ") || "has no share in this period";
}
