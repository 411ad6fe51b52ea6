// The pinned vehicle's trip: its rate and buffer over time, and who fetched its data when.
const MOST_RELAY_LINES = 8;
const [LEFT_PX, STRIP_PX, LINE_PX] = [84, 56, 15];
let trip = {};

function drawTrip(answer) {
  element("trip").hidden = state.pinned === null;
  if (state.pinned === null) return;
  if (trip.vehicle !== state.pinned || trip.answer !== answer || trip.width !== view.width) trip = newTrip(state.pinned, answer);
  const isWithin = state.now >= trip.start && state.now <= trip.end;
  trip.cursor.setAttribute("d", isWithin ? `M${trip.toX(state.now)},0V${trip.bottom}` : "");
}

// Spans of the replay's time that touch are joined.
function joined(spans) {
  const found = [];
  for (const { from, to } of [...spans].sort((one, other) => one.from - other.from)) {
    if (found.length && from <= found.at(-1).to + 1e-6) found.at(-1).to = Math.max(to, found.at(-1).to);
    else found.push({ from, to });
  }
  return found;
}

const clockTime = (time) => Number((data.start_s + time).toFixed(2));
const inWords = (spans) => joined(spans).map(({ from, to }) => `${clockTime(from)}–${clockTime(to)}`).join(", ") || "–";

function newTrip(vehicle, answer) {
  const [chart, rows, width] = [element("trip-chart"), rowsOfVehicle[vehicle], view.width];
  const startOf = (row) => snapshots.period[row] * data.period_s;
  const [start, end] = [startOf(rows[0]), startOf(rows.at(-1)) + data.period_s];
  const toX = (time) => LEFT_PX + ((time - start) / (end - start)) * (width - LEFT_PX - 4);
  const write = (text, x, y, anchor = "end") => (add(chart, "text", { x, y, "text-anchor": anchor }).textContent = text);
  const box = (kind, { from, to }, y, height) =>
    add(chart, "rect", { class: kind, x: toX(from), y, width: Math.max(toX(to) - toX(from), 1), height });
  let bottom = 0;
  // A strip with a bar for each period. Returns the height on the screen of any value.
  const strip = (kind, name, unit, valueOf, least) => {
    const highest = rows.reduce((most, row) => Math.max(most, valueOf(row)), least);
    const base = (bottom += STRIP_PX + 12);
    const toY = (value) => base - (STRIP_PX * value) / (highest || 1);
    for (const row of rows.filter((row) => valueOf(row) >= 0)) {
      box(kind, { from: startOf(row), to: startOf(row) + data.period_s }, toY(valueOf(row)), base - toY(valueOf(row)));
    }
    add(chart, "path", { class: "axis", d: `M${LEFT_PX},${base - STRIP_PX}V${base}H${width}` });
    write(`${Number(highest.toPrecision(3))} ${unit}`, LEFT_PX - 4, base - STRIP_PX + 8);
    write(name, LEFT_PX - 4, base - STRIP_PX / 2 + 6);
    write(0, LEFT_PX - 4, base);
    return toY;
  };
  chart.replaceChildren();
  add(chart, "rect", { class: "paper", width: "100%", height: "100%" });
  const rateY = strip("rate", "rate", "Mbit/s", (row) => mbps(answer.realized[row]), data.stream_mbps);
  if (data.stream_mbps) add(chart, "path", { class: "stream", d: `M${LEFT_PX},${rateY(data.stream_mbps)}H${width}` });
  if (rows.some((row) => answer.buffer_ds[row] >= 0)) strip("buffer", "buffer", "s", (row) => answer.buffer_ds[row] / 10, 0);
  if (data.stream_mbps) strip("stall", "stalled", "s", (row) => answer.stall_cs[row] / 100, data.period_s);

  const firstTime = ({ fetches, handovers }) => Math.min(fetches[0]?.from ?? Infinity, handovers[0]?.from ?? Infinity);
  const relays = [...answer.relayed[vehicle]].map(([relay, pair]) => ({ name: data.names[relay], ...pair }));
  relays.sort((one, other) => firstTime(one) - firstTime(other));
  const all = (kind) => relays.flatMap((relay) => relay[kind]);
  const together = { name: `${relays.length} relays`, fetches: all("fetches"), handovers: all("handovers") };
  bottom += 6;
  for (const { name, fetches, handovers } of relays.length > MOST_RELAY_LINES ? [together] : relays) {
    for (const span of joined(fetches)) box("fetched", span, bottom + 2, 5);
    for (const span of joined(handovers)) box("handed", span, bottom + 7, 5);
    write(name.length > 11 ? `…${name.slice(-10)}` : name, LEFT_PX - 4, (bottom += LINE_PX) - 4);
  }
  write(`${clockTime(start)} s`, LEFT_PX, bottom + 14, "start");
  write(`${clockTime((start + end) / 2)} s`, toX((start + end) / 2), bottom + 14, "middle");
  write(`${clockTime(end)} s`, width - 4, bottom + 14);
  chart.setAttribute("height", bottom + 20);

  const done = rows.find((row) => answer.download_ds[row] >= 0);
  element("trip-title").textContent = `The trip of ${data.names[vehicle]}`;
  element("trip-download").textContent = done === undefined ? "" : `Its download took ${answer.download_ds[done] / 10} s.`;
  element("relays").hidden = !relays.length;
  element("relays").querySelector("tbody").replaceChildren();
  for (const { name, fetches, handovers } of relays) {
    const line = element("relays").querySelector("tbody").insertRow();
    for (const text of [name, inWords(fetches), inWords(handovers)]) line.insertCell().textContent = text;
  }
  const toTime = (x) => start + ((x - LEFT_PX) / (toX(end) - LEFT_PX)) * (end - start);
  return { vehicle, answer, width, start, end, bottom, toX, toTime, cursor: add(chart, "path", { class: "cursor" }) };
}
