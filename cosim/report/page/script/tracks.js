// Which vehicle is where. A vehicle is its place in data.names, and a row is one vehicle in one period.
// A class with less than this share of the vehicles is drawn larger, so that it can be found.
const RARE_SHARE = 0.2;

const { snapshots, points: trackPoints } = tables;
const rowsOfPeriod = Array.from({ length: data.periods }, () => []);
const rowsOfVehicle = data.names.map(() => []);
// A row's points run from its own entry to the next row's.
const firstPoint = new Int32Array(snapshots.vehicle.length + 1);
snapshots.vehicle.forEach((vehicle, row) => {
  rowsOfPeriod[snapshots.period[row]].push(row);
  rowsOfVehicle[vehicle].push(row);
  firstPoint[row + 1] = firstPoint[row] + snapshots.points[row];
});

// The last class holds the rest, and is never called rare.
const rareClasses = data.classes.slice(0, -1).filter((_, number) => {
  const members = tables.vehicles.class.filter((own) => own === number).length;
  return members > 0 && members < RARE_SHARE * data.names.length;
});

// Undefined if the vehicle is not there.
function rowOf(vehicle, period) {
  return rowsOfVehicle[vehicle]?.find((row) => snapshots.period[row] === period);
}

function startOf(row) {
  return snapshots.period[row] * data.period_s;
}

function classOf(vehicle) {
  return data.classes[tables.vehicles.class[vehicle]];
}

// Whether the vehicle drives on after the last of its rows that the replay has kept.
function isCutShort(vehicle) {
  const lastKept = snapshots.period[rowsOfVehicle[vehicle].at(-1)] ?? -1;
  return lastKept < tables.vehicles.last_period[vehicle];
}

// The two points of a row's track around a time in its period, and how far that is from one to the other.
// Null if the track has ended.
function stepAt(row, afterS) {
  const { after_ms: timesMs } = trackPoints;
  const afterMs = Math.round(MS_PER_S * afterS);
  const last = firstPoint[row + 1] - 1;
  if (!snapshots.points[row] || afterMs > timesMs[last]) return null;
  let to = firstPoint[row];
  while (timesMs[to] < afterMs) to++;
  const from = Math.max(to - 1, firstPoint[row]);
  const part = from === to ? 0 : (afterMs - timesMs[from]) / (timesMs[to] - timesMs[from]);
  return { from, to, part };
}

function between(values, { from, to, part }) {
  return values[from] + part * (values[to] - values[from]);
}

// Where a row's vehicle is so many seconds into the period, or null.
function truePosition(row, afterS) {
  const step = stepAt(row, afterS);
  return step && [between(trackPoints.x, step), between(trackPoints.y, step)];
}

function predictedPosition(row, afterS) {
  const step = stepAt(row, afterS);
  if (!step || !trackPoints.is_predicted[step.from] || !trackPoints.is_predicted[step.to]) return null;
  const [x, y] = truePosition(row, afterS);
  return [x + between(trackPoints.drift_x, step), y + between(trackPoints.drift_y, step)];
}
