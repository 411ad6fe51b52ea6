// The replay's tables, as replay.py and packing.py made them. Users' text only ever goes into textContent.
// A row is one vehicle in one period. A vehicle's rows follow each other.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("replay-data").textContent);
const tables = { ...(await unpacked(data.ground)), ...(await unpacked(data.traffic)) };
const { snapshots, points: trackPoints } = tables;
const duration = data.periods * data.period_s;

async function unpacked({ columns, bytes }) {
  const text = atob(bytes);
  const deflated = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) deflated[at] = text.charCodeAt(at);
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const found = {};
  let start = 0;
  for (const [table, name, length, bySteps] of columns) {
    const values = ((found[table] ??= {})[name] = new Int32Array(length));
    for (let at = 0, byte = start, last = 0; at < length; at++, byte++) {
      const unsigned = planes[byte] | (planes[byte + length] << 8) | (planes[byte + 2 * length] << 16) | (planes[byte + 3 * length] << 24);
      last = values[at] = ((unsigned >>> 1) ^ -(unsigned & 1)) + (bySteps ? last : 0);
    }
    start += 4 * length;
  }
  return found;
}

const rowsOfPeriod = Array.from({ length: data.periods }, () => []);
const rowsOfVehicle = data.names.map(() => []);
const firstPoint = new Int32Array(snapshots.vehicle.length + 1);
snapshots.vehicle.forEach((vehicle, row) => {
  rowsOfPeriod[snapshots.period[row]].push(row);
  rowsOfVehicle[vehicle].push(row);
  firstPoint[row + 1] = firstPoint[row] + snapshots.points[row];
});
const rowOf = (vehicle, period) => rowsOfVehicle[vehicle]?.find((row) => snapshots.period[row] === period);
const mbps = (stored) => (stored < 0 ? -stored / 1e6 : stored / 1e3);

// Where a row's vehicle is, or was predicted to be, `after` seconds into the period. Null if that is not known.
function position(row, after, isPredicted = false) {
  const { after_ms, x, y, drift_x, drift_y, is_predicted } = trackPoints;
  const [ms, last] = [Math.round(1000 * after), firstPoint[row + 1] - 1];
  if (!snapshots.points[row] || ms > after_ms[last]) return null;
  let to = firstPoint[row];
  while (after_ms[to] < ms) to++;
  const from = Math.max(to - 1, firstPoint[row]);
  if (isPredicted && !(is_predicted[from] && is_predicted[to])) return null;
  const part = (ms - after_ms[from]) / (after_ms[to] - after_ms[from] || 1);
  const between = (values) => values[from] + part * (values[to] - values[from]);
  return isPredicted ? [between(x) + between(drift_x), between(y) + between(drift_y)] : [between(x), between(y)];
}

// One scheduler's columns, with its shares by period. `relayed` has for each owner, and each of its relays,
// the times in which that relay fetches for it and hands over.
const answers = [];
function answerOf(scheduler) {
  if (answers[scheduler]) return answers[scheduler];
  const [columns, sent] = [tables[`answer${scheduler}`], tables[`shares${scheduler}`]];
  const shares = Array.from({ length: data.periods }, () => []);
  const relayed = data.names.map(() => new Map());
  const note = (row, relay, slot, slots, fetches, handsOver) => {
    const [period, pairs] = [snapshots.period[row], relayed[snapshots.vehicle[row]]];
    const span = { period, from: (period + slot / slots) * data.period_s, to: (period + (slot + 1) / slots) * data.period_s };
    if (!pairs.has(relay)) pairs.set(relay, { fetches: [], handovers: [] });
    if (fetches) pairs.get(relay).fetches.push(span);
    if (handsOver) pairs.get(relay).handovers.push(span);
  };
  sent.row.forEach((row, at) => {
    shares[snapshots.period[row]].push(at);
    if (sent.relay[at] >= 0) note(row, sent.relay[at], sent.slot[at], sent.slots[at], sent.v2i[at], sent.v2v[at]);
  });
  columns.role.forEach((role, row) => {
    if (role === 2 && !shares[snapshots.period[row]].length) note(row, columns.partner[row], 0, 1, true, true);
  });
  return (answers[scheduler] = { ...columns, sent, shares, relayed });
}

// A relay carries data from a fetch to the next hand-over. If that is in a later period which has an earlier fetch
// of its own, nothing shows that the old data was kept.
function carries({ fetches, handovers }, now, period) {
  const next = handovers.find((span) => span.to > now);
  if (!next || !fetches.length || fetches[0].to > now) return false;
  return next.period === period || !fetches.some((span) => span.period === next.period && span.from <= next.from);
}
