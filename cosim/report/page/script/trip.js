// The pinned vehicle's trip: its rate, buffer, stalls and download over time, and who relayed for it when.
// More relays than this share one line of the chart.
const MOST_RELAY_LINES = 4;
// Spans that are no further apart than this touch.
const TOUCHING_S = 1e-6;

// The chart is only made again when its `key` changes.
const trip = { key: "", chart: null };

function drawTrip(now) {
  element("trip").hidden = state.pinned === null;
  const key = String([state.pinned, now.scheduler, element("panel").clientWidth]);
  if (key !== trip.key) {
    trip.key = key;
    const relays = relaysOf(state.pinned, now.answer);
    trip.chart = state.pinned === null ? null : tripChart(state.pinned, now.answer, relays);
    drawRelayTable(relays);
  }
  trip.chart?.moveCursor(now.time);
}

// Each with its `name` and its joined spans, in the order in which they first worked for the vehicle.
function relaysOf(vehicle, answer) {
  const relays = [];
  for (const [relay, { v2i, v2v }] of answer.relayed[vehicle] ?? []) {
    relays.push({ name: data.names[relay], v2i: joined(v2i), v2v: joined(v2v) });
  }
  const firstTime = ({ v2i, v2v }) => Math.min(v2i[0]?.from ?? Infinity, v2v[0]?.from ?? Infinity);
  return relays.sort((one, other) => firstTime(one) - firstTime(other));
}

function joined(spans) {
  const found = [];
  for (const { from, to } of [...spans].sort((one, other) => one.from - other.from)) {
    const last = found.at(-1);
    if (last && from <= last.to + TOUCHING_S) last.to = Math.max(to, last.to);
    else found.push({ from, to });
  }
  return found;
}

function tripChart(vehicle, answer, relays) {
  const rows = rowsOfVehicle[vehicle];
  const streamMbps = classOf(vehicle).rate_mbps;
  const download = downloadOf(vehicle, answer);
  const chart = new Chart(element("trip-chart"), startOf(rows[0]), startOf(rows.at(-1)) + data.period_s);

  const rateOf = (row) => mbps(answer.realized[row]);
  chart.addStrip({ kind: "rate", name: "rate", unit: "Mbit/s", rows, valueOf: rateOf, goal: streamMbps });
  if (streamMbps) addStreamStrips(chart, rows, answer);
  if (download?.lastArrivedMb !== undefined) {
    const { arrivedMb, sizeMb } = download;
    chart.addStrip({ kind: "arrived", name: "arrived", unit: "MB", rows, valueOf: arrivedMb, least: sizeMb });
  }
  addRelayLines(chart, relays);
  if (download && download.deadline <= chart.end + TOUCHING_S) chart.markTime("deadline", download.deadline);
  chart.finish();

  const until = isCutShort(vehicle) ? `, until the replay ends at ${cutText()}` : "";
  const outcome = download && outcomeOf(download, vehicle);
  element("trip-title").textContent = `The trip of ${data.names[vehicle]}${until}`;
  element("trip-download").textContent = outcome?.text ?? "";
  element("trip-download").classList.toggle("failed", Boolean(outcome?.hasFailed));
  element("trip").classList.toggle("has-stream", streamMbps > 0);
  element("trip").classList.toggle("has-relays", relays.length > 0);
  return chart;
}

function addStreamStrips(chart, rows, answer) {
  const bufferOf = (row) => answer.buffer_cs[row] / CS_PER_S;
  const stallOf = (row) => answer.stall_cs[row] / CS_PER_S;
  if (rows.some((row) => bufferOf(row) >= 0)) {
    chart.addStrip({ kind: "buffer", name: WORDS.buffer, unit: "s", rows, valueOf: bufferOf });
  }
  chart.addStrip({ kind: "stall", name: "stalled", unit: "s", rows, valueOf: stallOf, least: data.period_s });
}

function addRelayLines(chart, relays) {
  let lines = relays;
  if (relays.length > MOST_RELAY_LINES) {
    const ofAll = (link) => joined(relays.flatMap((relay) => relay[link]));
    lines = [{ name: `${relays.length} relays`, v2i: ofAll("v2i"), v2v: ofAll("v2v") }];
  }
  for (const { name, v2i, v2v } of lines) {
    chart.addLine(name, { fetched: v2i, handed: v2v });
  }
}

function drawRelayTable(relays) {
  const spansText = (spans) => spans.map(({ from, to }) => `${clockTime(from)}–${clockTime(to)}`).join(", ") || "–";
  const rows = relays.map((relay) => [relay.name, ...inOrderOfTravel(relay).map(spansText)]);
  element("relays").hidden = !relays.length;
  fillTable(element("relays").querySelector("table"), rows);
}
