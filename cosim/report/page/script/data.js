// The replay's tables, as replay.py and packing.py made them. Users' text only ever goes into textContent.
// Positions are decimetres from the first station, and times are seconds since the run's first snapshot.
const DM_PER_M = 10;
const MS_PER_S = 1000;
const CS_PER_S = 100;
const BITS_PER_PLANE = 8;
const PLANES = 4;

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("replay-data").textContent);
const tables = { ...(await unpacked(data.ground)), ...(await unpacked(data.traffic)) };
const duration = data.periods * data.period_s;
const hasCells = data.stations.length > 1;

// By name, each table's columns by name.
async function unpacked({ columns, bytes }) {
  const planes = await inflated(bytes);
  const found = {};
  let start = 0;
  for (const [table, name, length, isBySteps] of columns) {
    const end = start + PLANES * length;
    found[table] ??= {};
    found[table][name] = unpackedColumn(planes.subarray(start, end), isBySteps);
    start = end;
  }
  return found;
}

async function inflated(base64) {
  const text = atob(base64);
  const deflated = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) {
    deflated[at] = text.charCodeAt(at);
  }
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

// The first plane has the lowest byte of every number, and a number's lowest bit is its sign.
function unpackedColumn(planes, isBySteps) {
  const values = new Int32Array(planes.length / PLANES);
  let last = 0;
  for (let at = 0; at < values.length; at++) {
    let unsigned = 0;
    for (let plane = 0; plane < PLANES; plane++) {
      unsigned |= planes[plane * values.length + at] << (plane * BITS_PER_PLANE);
    }
    const signed = (unsigned >>> 1) ^ -(unsigned & 1);
    last = isBySteps ? last + signed : signed;
    values[at] = last;
  }
  return values;
}

// A rate is stored in kbit/s. A low one is in bit/s instead, and negative to show that.
function mbps(stored) {
  return stored < 0 ? -stored / 1e6 : stored / 1e3;
}

function clamp(value, lowest, highest) {
  return Math.min(Math.max(value, lowest), highest);
}

// Adds an item to the list that a Map has under this key.
function addTo(lists, key, item) {
  if (!lists.has(key)) lists.set(key, []);
  lists.get(key).push(item);
}
