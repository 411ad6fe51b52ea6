// Numbers, places and times as text.
const M_PER_KM = 1000;
// Below this, in Mbit/s, three decimals would say too little.
const SMALL_MBPS = 0.01;
// Five decimals of a degree are about a metre.
const DEGREE_DECIMALS = 5;

// The words that depend on the direction.
const DOWNLINK_WORDS = {
  direct: "is served directly by",
  withStation: (stations) => `fetches from ${stations} for`,
  toOwner: "hands over to",
  withRelay: "receives from",
  byRelay: "has data fetched by",
  download: "download",
  buffer: "buffer",
  sinr: "SINR",
  countsOfPlan: (which, { served, v2i, carriers, v2v }) =>
    `served by ${which} station: ${served}. ` +
    `Relays that fetch: ${v2i}, that only carry: ${carriers}, that hand over: ${v2v}.`,
};
const UPLINK_WORDS = {
  direct: "sends directly to",
  withStation: (stations) => `uploads to ${stations} for`,
  toOwner: "takes over from",
  withRelay: "hands over to",
  byRelay: "has data uploaded by",
  download: "upload",
  buffer: "slack",
  sinr: "Downlink SINR",
  countsOfPlan: (which, { served, v2i, carriers, v2v }) =>
    `sending to ${which} station: ${served}. ` +
    `Relays that take over: ${v2v}, that only carry: ${carriers}, that upload: ${v2i}.`,
};
const WORDS = data.is_uplink ? UPLINK_WORDS : DOWNLINK_WORDS;

function countOf(number, noun) {
  return number === 1 ? `1 ${noun}` : `${number} ${noun}s`;
}

// A number and its unit, which no line break may part.
function withUnit(number, unit) {
  return `${number}\u00a0${unit}`;
}

function rateText(stored) {
  const rate = mbps(stored);
  const isSmall = rate > 0 && rate < SMALL_MBPS;
  return withUnit(isSmall ? rate.toPrecision(2) : rate.toFixed(3), "Mbit/s");
}

// The traffic's own time, for a time of the replay.
function clockTime(time) {
  return Number((data.start_s + time).toFixed(2));
}

// When the last period ends that has all its vehicles.
function cutText() {
  return withUnit(clockTime(data.whole_periods * data.period_s), "s");
}

function stationsText(stations) {
  const ids = [...new Set(stations)].map((station) => data.station_ids[station]);
  return `${ids.length > 1 ? "stations" : "station"} ${ids.join(" and ")}`;
}

// Rising whole numbers with their runs joined, such as "0–3, 6".
function runsText(numbers) {
  const runs = [];
  for (const number of [...new Set(numbers)].sort((one, other) => one - other)) {
    const run = runs.at(-1);
    if (run?.last === number - 1) run.last = number;
    else runs.push({ first: number, last: number });
  }
  return runs.map(({ first, last }) => (first === last ? first : `${first}–${last}`)).join(", ");
}

// A position of the replay in the traffic's own metres, and in degrees if it lies on the globe.
function placeText([along, across]) {
  const cos = Math.cos(data.turned_rad);
  const sin = Math.sin(data.turned_rad);
  const xM = data.origin_m[0] + (along * cos - across * sin) / DM_PER_M;
  const yM = data.origin_m[1] + (along * sin + across * cos) / DM_PER_M;
  const inMetres = `x = ${withUnit(Math.round(xM), "m")}, y = ${withUnit(Math.round(yM), "m")}`;
  if (!data.degrees) return inMetres;
  const [lon, lat] = inDegrees(xM, yM).map((degrees) => degrees.toFixed(DEGREE_DECIMALS));
  return `${inMetres} (lon\u00a0${lon}, lat\u00a0${lat})`;
}

// The same as Degrees.at, in degrees.py.
function inDegrees(xM, yM) {
  const { origin_m: originM, coefficients } = data.degrees;
  const x = (xM - originM[0]) / M_PER_KM;
  const y = (yM - originM[1]) / M_PER_KM;
  const terms = [1, x, y, x * x, x * y, y * y];
  const [lon, lat] = [0, 1].map((axis) => terms.reduce((sum, term, at) => sum + term * coefficients[at][axis], 0));
  return [lon - 360 * Math.round(lon / 360), lat];
}
