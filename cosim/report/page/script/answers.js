// What each scheduler sent, and what its relays did.
// A schedule gives each vehicle a role for the period. A plan has shares instead, which may change from slot to slot.
const ROLES = ["direct", "relay", "aided"];
const answers = new Map();

// A scheduler's columns for each row, and:
//   sent     its table of shares;
//   shares   for each period, the indices into that table;
//   relayed  for each owner of data, a Map from each of its relays to the spans of time in which that relay used
//            a station's link for it (`v2i`), and in which the two were linked (`v2v`).
function answerOf(scheduler) {
  if (!answers.has(scheduler)) answers.set(scheduler, newAnswer(scheduler));
  return answers.get(scheduler);
}

function newAnswer(scheduler) {
  const columns = tables[`answer${scheduler}`];
  const sent = tables[`shares${scheduler}`];
  const shares = Array.from({ length: data.periods }, () => []);
  const relayed = data.names.map(() => new Map());
  sent.row.forEach((row, at) => {
    shares[snapshots.period[row]].push(at);
    if (sent.relay[at] < 0) return;
    const pair = pairOf(relayed, row, sent.relay[at]);
    const span = spanOf(row, sent.slot[at], sent.slots[at]);
    if (sent.v2i[at]) pair.v2i.push(span);
    if (sent.v2v[at]) pair.v2v.push(span);
  });
  columns.role.forEach((role, row) => {
    const isSchedule = !shares[snapshots.period[row]].length;
    if (ROLES[role] !== "aided" || !isSchedule) return;
    const pair = pairOf(relayed, row, columns.partner[row]);
    const wholePeriod = spanOf(row, 0, 1);
    pair.v2i.push(wholePeriod);
    pair.v2v.push(wholePeriod);
  });
  return { ...columns, sent, shares, relayed };
}

function pairOf(relayed, ownersRow, relay) {
  const pairs = relayed[snapshots.vehicle[ownersRow]];
  if (!pairs.has(relay)) pairs.set(relay, { v2i: [], v2v: [] });
  return pairs.get(relay);
}

function spanOf(row, slot, slots) {
  const slotS = data.period_s / slots;
  const from = startOf(row) + slot * slotS;
  return { period: snapshots.period[row], from, to: from + slotS };
}

// The spans in which a relay takes data on, and those in which it passes data on.
function inOrderOfTravel({ v2i, v2v }) {
  return data.is_uplink ? [v2v, v2i] : [v2i, v2v];
}

// A relay carries data from taking it on until it next passes some on. If that is in a later period, in which it
// takes data on first, nothing shows that the old data was kept.
function carries(pair, { time, period }) {
  const [takes, passes] = inOrderOfTravel(pair);
  const next = passes.find((span) => span.to > time);
  if (!next || !takes.length || takes[0].to > time) return false;
  if (next.period === period) return true;
  return !takes.some((span) => span.period === next.period && span.from <= next.from);
}

function isBusy(pair, { time }) {
  return [...pair.v2i, ...pair.v2v].some((span) => span.from <= time && time < span.to);
}
