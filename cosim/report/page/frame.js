// One moment of the replay: the vehicles, who sends to whom, and the words below the map.
const ROLES = ["direct", "relay", "aided"];
const duration = data.periods.length * data.period_s;
// A vehicle that was clicked, searched for or chosen by key is pinned. Pointing counts only while none is.
const state = { now: 0, pinned: null, pointed: null };
let shown = { ids: [], points: [] };

const circle = ([x, y], r) => `M${x - r},${y}a${r},${r} 0 1,0 ${2 * r},0a${r},${r} 0 1,0 ${-2 * r},0`;
const dot = (r) => circle([0, 0], 0.8 * r);
const triangle = (r) => `M0,${-1.3 * r}L${1.2 * r},${r}H${-1.2 * r}Z`;
const square = (r) => `M${-r},${-r}H${r}V${r}H${-r}Z`;
const SHAPES = {
  direct: dot,
  relay: triangle,
  aided: square,
  waiting: (r) => dot(0.75 * r),
  served: (r) => dot(1.2 * r),
  carrying: (r) => triangle(1.2 * r),
  sending: (r) => triangle(1.2 * r),
};

function moment() {
  const index = Math.min(Math.floor(state.now / data.period_s + 1e-9), data.periods.length - 1);
  const period = data.periods[index];
  const after = Math.max(0, state.now - index * data.period_s);
  return { index, period, after, answer: period.answers[element("scheduler").selectedIndex] };
}

const slotAt = (after, slots) => Math.min(Math.floor((after / data.period_s) * slots + 1e-9), slots - 1);

// What a plan does now. A relay carries data between a slot in which it fetches and a later one in which it forwards.
function activity(shares, after) {
  const found = { served: [], fetches: [], handovers: [], carriers: new Set() };
  const fetched = new Set();
  for (const [slot, slots, relay, vehicle, v2i, v2v] of shares) {
    const now = slotAt(after, slots);
    if (slot === now && v2i) found[relay < 0 ? "served" : "fetches"].push({ to: relay < 0 ? vehicle : relay, share: v2i });
    if (slot === now && v2v) found.handovers.push({ from: relay, to: vehicle, share: v2v });
    if (slot < now && v2i && relay >= 0) fetched.add(`${relay} ${vehicle}`);
    if (slot > now && v2v && fetched.has(`${relay} ${vehicle}`)) found.carriers.add(relay);
  }
  return found;
}

function drawPlan(period, shares, after, points) {
  const { served, fetches, handovers, carriers } = activity(shares, after);
  const roles = points.map((_, vehicle) => (carriers.has(vehicle) ? "carrying" : "waiting"));
  const beam = (kind, from, to, share) => {
    const width = Math.min(0.6 + 7 * Math.sqrt(share * data.share_unit), 4);
    if (from && to) add(layers.beams, "path", { class: kind, d: `M${from}L${to}`, "stroke-width": width });
  };
  const stationOf = (vehicle) => view.toScreen(...data.stations[period.station[vehicle]]);
  for (const { to, share } of served) {
    beam("serve", stationOf(to), points[to], share);
    if (roles[to] === "waiting") roles[to] = "served";
  }
  for (const { to, share } of fetches) {
    beam("fetch", stationOf(to), points[to], share);
    roles[to] = "sending";
  }
  for (const { from, to, share } of handovers) {
    beam("handover", points[from], points[to], share);
    [roles[from], roles[to]] = ["sending", "aided"];
  }
  const count = (list, key) => new Set(list.map((one) => one[key])).size;
  const slots = shares[0][1];
  element("slot").textContent =
    `Slot ${slotAt(after, slots) + 1} of ${slots}. Served by a station: ${count(served, "to")}. ` +
    `Relays that fetch: ${count(fetches, "to")}, that carry: ${roles.filter((role) => role === "carrying").length}, ` +
    `that hand over: ${count(handovers, "from")}.`;
  return roles;
}

function draw() {
  const { index, period, after, answer } = moment();
  const points = period.true.map((track) => place(track, after));
  const paths = { pairs: "", drift: "", predicted: "", picked: "" };
  layers.beams.replaceChildren();
  element("replay").classList.toggle("plan", Boolean(answer.shares));
  const roles = answer.shares ? drawPlan(period, answer.shares, after, points) : answer.role.map((role) => ROLES[role]);
  const marks = layers.vehicles.children;
  while (marks.length < points.length) add(layers.vehicles, "path");
  while (marks.length > points.length) layers.vehicles.lastChild.remove();
  const cell = (element("cell")?.selectedIndex ?? 0) - 1;
  const picked = period.ids.indexOf(state.pinned ?? state.pointed);
  points.forEach((point, vehicle) => {
    const mark = marks[vehicle];
    const partner = points[answer.partner[vehicle]];
    const station = period.station[vehicle];
    mark.setAttribute("class", roles[vehicle]);
    mark.setAttribute("d", point ? SHAPES[roles[vehicle]](view.size) : "");
    mark.setAttribute("transform", `translate(${point ?? [0, 0]})`);
    mark.setAttribute("opacity", cell < 0 || cell === station ? 1 : 0.12);
    if (!point || (cell >= 0 && cell !== station && vehicle !== picked)) return;
    const expected = place(period.predicted[vehicle], after);
    if (!answer.shares || vehicle === picked) {
      paths.predicted += circle(expected, view.size + 1.5);
      paths.drift += `M${point}L${expected}`;
    }
    if (roles[vehicle] === "relay" && partner) paths.pairs += `M${point}L${partner}`;
    if (vehicle !== picked) return;
    paths.picked = circle(point, view.size + 6) + (partner && !answer.shares ? `M${point}L${partner}` : "");
    if (data.stations.length > 1) paths.drift += `M${point}L${view.toScreen(...data.stations[station])}`;
  });
  for (const [name, d] of Object.entries(paths)) layers[name].setAttribute("d", d);
  element("scrub").value = state.now;
  element("clock").textContent = `${(period.time_s + after).toFixed(1)} s, period ${index}`;
  element("scrub").setAttribute("aria-valuetext", element("clock").textContent);
  const words = describe(period, answer, picked);
  if (element("vehicle").textContent !== words) element("vehicle").textContent = words;
  shown = { ids: period.ids, points };
}

function mbps(bits) {
  const rate = bits / data.period_s / 1e6;
  return `${rate && rate < 0.01 ? rate.toPrecision(2) : rate.toFixed(3)} Mbit/s`;
}

function describe(period, answer, vehicle) {
  if (!period.ids.length) return `${data.stations.length > 1 ? "All cells are" : "The cell is"} empty in this period.`;
  if (vehicle < 0 && state.pinned !== null) return `${state.pinned} is in no cell in this period.`;
  if (vehicle < 0) return `${period.ids.length} vehicles in this period. Point at one for its numbers, or click to keep it.`;
  const partner = period.ids[answer.partner[vehicle]];
  const role = answer.shares
    ? planned(period, answer.shares, vehicle)
    : ["is served directly", `relays for ${partner}`, `is aided by ${partner}`][answer.role[vehicle]];
  return (
    `${period.ids[vehicle]} ${role}. Predicted ${mbps(answer.predicted_bits[vehicle])}, ` +
    `realized ${mbps(answer.realized_bits[vehicle])}, with no relaying ${mbps(period.noncoop_bits[vehicle])}.` +
    (answer.stall_s ? ` Its stream stalls for ${answer.stall_s[vehicle]} s.` : "") +
    (data.stations.length > 1 ? ` It is in the cell of station ${period.station[vehicle]}.` : "")
  );
}

// One vehicle's part in a plan, in words.
function planned(period, shares, who) {
  const parts = new Map();
  const note = (what, slot) => parts.set(what, [...(parts.get(what) ?? []), slot + 1]);
  for (const [slot, , relay, vehicle, v2i, v2v] of shares) {
    if (vehicle === who && relay < 0) note("is served directly", slot);
    if (vehicle === who && v2v) note(`is aided by ${period.ids[relay]}`, slot);
    if (relay === who && v2i) note(`fetches for ${period.ids[vehicle]}`, slot);
    if (relay === who && v2v) note(`hands over to ${period.ids[vehicle]}`, slot);
  }
  const words = [...parts].map(([what, slots]) => `${what} in slot${slots.length > 1 ? "s" : ""} ${slots.join(", ")}`);
  return words.join("; ") || "has no share in this period";
}
