// What is said of the picked vehicle in this period: a few short lines, and a table of its partners.
// The table is only made again when this changes.
let partnersKey = "";

function describePicked(now) {
  const part = now.pickedRow !== undefined && now.slots ? partInPlan(now) : null;
  const lines = now.pickedRow === undefined ? [absenceText(now)] : linesOfPicked(now, part);
  setText(element("vehicle"), lines.filter(Boolean).join("\n"));
  const key = String([now.picked, now.period, now.scheduler]);
  if (key !== partnersKey) drawPartners(part?.partners ?? [], now);
  partnersKey = key;
}

function absenceText({ period }) {
  if (state.pinned === null) return "Pick a vehicle on the map, for its numbers and the chart of its trip.";
  const name = data.names[state.pinned];
  if (period >= data.whole_periods && isCutShort(state.pinned)) return `The replay of ${name} ends at ${cutText()}.`;
  return `${name} is not on the map in this period.`;
}

function linesOfPicked(now, part) {
  const { answer, picked, pickedRow: row } = now;
  const position = truePosition(row, now.afterS);
  const stallS = answer.stall_cs[row] / CS_PER_S;
  const ofClass = data.classes.length > 1 ? `, of class ${classOf(picked).name},` : "";
  return [
    `${data.names[picked]}${ofClass} ${part ? roleInPlan(part) : roleInSchedule(now)}.`,
    position ? `It is at ${placeText(position)}.` : "Its track has ended.",
    signalText(row, part),
    handoversText(now),
    `Predicted ${rateText(answer.predicted[row])}, realized ${rateText(answer.realized[row])}, ` +
      `with equal shares ${rateText(snapshots.equal_share[row])}.`,
    stallS > 0 && `Its stream stalls for ${withUnit(stallS, "s")} of this period.`,
  ];
}

// In a schedule, a vehicle's station is the one of its cell.
function roleInSchedule({ answer, pickedRow: row }) {
  const partner = data.names[answer.partner[row]];
  const station = snapshots.station[row];
  const role = ROLES[answer.role[row]];
  if (role === "aided") return `is aided by ${partner}`;
  if (role === "relay") return `relays for ${partner}`;
  if (station < 0 || !(answer.predicted[row] || answer.realized[row])) return "is not served";
  return `${WORDS.direct} ${stationsText([station])}`;
}

// The picked vehicle's shares in this period: the `stations` that it uses directly, its `relays`, the stations that
// those use for it, the `owners` for which it relays, and `partners`, the rows of its table.
function partInPlan({ period, picked, answer: { shares, sent } }) {
  const part = { stations: [], relays: new Set(), relaysStations: [], owners: new Set() };
  const partners = new Map();
  const note = (action, partner, at) => addTo(partners, JSON.stringify([action, partner]), sent.slot[at]);
  for (const at of shares[period]) {
    const owner = snapshots.vehicle[sent.row[at]];
    const relay = sent.relay[at];
    const station = sent.station[at];
    if (owner === picked && relay < 0) {
      part.stations.push(station);
    } else if (owner === picked) {
      part.relays.add(relay);
      if (sent.v2i[at]) part.relaysStations.push(station);
      if (sent.v2v[at]) note(WORDS.withRelay, relay, at);
      if (sent.v2i[at]) note(WORDS.byRelay, relay, at);
    } else if (relay === picked) {
      part.owners.add(owner);
      if (sent.v2i[at]) note(WORDS.withStation(stationsText([station])), owner, at);
      if (sent.v2v[at]) note(WORDS.toOwner, owner, at);
    }
  }
  part.partners = [...partners].map(([key, slots]) => {
    const [action, partner] = JSON.parse(key);
    return [action, data.names[partner], runsText(slots)];
  });
  return part;
}

function roleInPlan({ stations, relays, relaysStations, owners }) {
  const roles = [];
  if (stations.length) roles.push(`${WORDS.direct} ${stationsText(stations)}`);
  const through = relaysStations.length ? ` through ${stationsText(relaysStations)}` : "";
  if (relays.size) roles.push(`is aided by ${countOf(relays.size, "relay")}${through}`);
  if (owners.size) roles.push(`relays for ${countOf(owners.size, "vehicle")}`);
  return roles.join(", and ") || "has no share in this period";
}

// A plan may use another station than that of the vehicle's cell, and then the cell would only mislead.
function signalText(row, part) {
  const station = snapshots.station[row];
  if (station < 0) return "It began the period in no cell.";
  if (snapshots.sinr[row] !== data.no_sinr) {
    const sinr = withUnit((snapshots.sinr[row] / TENTHS_PER_DB).toFixed(1), "dB");
    return `${WORDS.sinr} ${sinr} from ${stationsText([station])}, at the period's start.`;
  }
  const isStationNamed = part?.stations.length || part?.relaysStations.length;
  return hasCells && !isStationNamed && `It is in the cell of ${stationsText([station])}.`;
}

function handoversText({ answer, picked, pickedRow }) {
  if (answer.handovers[pickedRow] < 0) return null;
  const rowsSoFar = rowsOfVehicle[picked].filter((row) => row <= pickedRow);
  const soFar = rowsSoFar.reduce((sum, row) => sum + Math.max(answer.handovers[row], 0), 0);
  return `Handovers: ${answer.handovers[pickedRow]} in this period, ${soFar} so far.`;
}

function drawPartners(rows, { slots }) {
  const table = element("partners");
  table.hidden = !rows.length;
  table.classList.toggle("one-slot", slots <= 1);
  fillTable(table, rows);
}
