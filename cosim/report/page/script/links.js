// Who sends to whom at one moment.
// A link's width grows with the square root of its share, at the largest size of the marks.
const BEAM = { leastPx: 0.2, fullSharePx: 7, mostPx: 4, ownExtraPx: 1, pairPx: 1 };
// With more links than this in view, only those of the picked vehicle have arrows.
const MOST_ARROWS = 150;
// An arrow sits so far from a link's vehicle to its station, where the links have fanned out, and else in the middle.
const ARROW_FROM_VEHICLE = 0.3;

// Each link has a `kind`, the `owner` of its data, the `vehicle` on it, and a `share` from 0 to 1:
//   serve      between the owner and the station of its `cell`;
//   fetch      between a relay and that station;
//   handover   between a relay and the owner, to whose cell it belongs.
function linksOfPlan({ period, answer, slot }) {
  const { sent } = answer;
  const links = [];
  for (const at of answer.shares[period]) {
    if (sent.slot[at] !== slot) continue;
    const owner = snapshots.vehicle[sent.row[at]];
    const isDirect = sent.relay[at] < 0;
    const link = { owner, vehicle: isDirect ? owner : sent.relay[at], cell: sent.station[at] };
    const v2iKind = isDirect ? "serve" : "fetch";
    if (sent.v2i[at]) links.push({ ...link, kind: v2iKind, share: sent.v2i[at] / data.share_steps });
    if (sent.v2v[at]) links.push({ ...link, kind: "handover", share: sent.v2v[at] / data.share_steps });
  }
  return links;
}

// Of a schedule only the pairs are drawn, since all others share their station equally.
function linksOfSchedule({ period, answer }) {
  const aidedRows = rowsOfPeriod[period].filter((row) => ROLES[answer.role[row]] === "aided");
  return aidedRows.map((row) => ({
    kind: "handover",
    owner: snapshots.vehicle[row],
    vehicle: answer.partner[row],
    cell: snapshots.station[row],
    share: null,
  }));
}

function isLinkChosen({ cell, owner }, now) {
  return (now.cell < 0 || cell === now.cell) && isOfChosenClass(owner, now);
}

// The three points of a link's line, from the sender past its arrow to the receiver. Null if it is not in view.
function lineOf({ kind, owner, vehicle, cell }, present) {
  const isV2v = kind === "handover";
  const nearOwner = present.get(isV2v ? owner : vehicle)?.point;
  const nearStation = isV2v ? present.get(vehicle)?.point : view.toScreen(data.stations[cell]);
  if (!nearOwner || !nearStation) return null;
  const xs = [nearOwner[0], nearStation[0]];
  if (Math.max(...xs) < 0 || Math.min(...xs) > view.width) return null;
  const part = isV2v ? 1 / 2 : ARROW_FROM_VEHICLE;
  const arrow = nearOwner.map((value, axis) => value + part * (nearStation[axis] - value));
  return data.is_uplink ? [nearOwner, arrow, nearStation] : [nearStation, arrow, nearOwner];
}

function beamWidthPx(share) {
  if (share === null) return BEAM.pairPx;
  const atFullSize = Math.min(BEAM.leastPx + BEAM.fullSharePx * share, BEAM.mostPx);
  return (atFullSize * view.markPx) / MARK.mostPx;
}

function drawLinks(links, present, now) {
  const lines = links.map((link) => ({ ...link, points: lineOf(link, present) })).filter(({ points }) => points);
  const isPicking = state.pinned !== null && now.pickedRow !== undefined;
  const allHaveArrows = !isPicking && lines.length <= MOST_ARROWS;
  element("replay").classList.toggle("picking", isPicking);
  element("beams").replaceChildren();
  for (const { kind, owner, vehicle, share, points } of lines) {
    const isOwn = now.picked === owner || now.picked === vehicle;
    const beam = add(element("beams"), "path", {
      class: isOwn ? `${kind} own` : kind,
      d: `M${points.join("L")}`,
      "stroke-width": beamWidthPx(share) + (isOwn ? BEAM.ownExtraPx : 0),
    });
    if (isOwn || allHaveArrows) beam.setAttribute("marker-mid", `url(#arrow-${kind})`);
  }
}
