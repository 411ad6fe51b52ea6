// The sentences under the map, which count the chosen vehicles and their links.

function countsText(chosen, links, now) {
  const sentences = [];
  if (now.period >= data.whole_periods) sentences.push(`After ${cutText()} the replay has only the worst trips.`);
  sentences.push(vehiclesText(chosen, now));
  const playing = chosen.filter(({ row }) => now.answer.stall_cs[row] >= 0);
  if (playing.length) {
    const stalling = playing.filter(({ row }) => now.answer.stall_cs[row] > 0);
    sentences.push(`Streams that stall in this period: ${stalling.length} of ${playing.length}.`);
  }
  if (now.slots) sentences.push(planText(chosen, links, now));
  return sentences.join(" ");
}

function vehiclesText(chosen, { cell, demandClass }) {
  const ofClass = demandClass < 0 ? "" : ` of class ${data.classes[demandClass].name}`;
  const inCell = cell < 0 ? "" : ` in the cell of ${stationsText([cell])}`;
  if (!chosen.length) return `No vehicle${ofClass} is${inCell || " on the road"} in this period.`;
  const outside = chosen.filter(({ row }) => snapshots.station[row] < 0).length;
  const ofThem = outside ? `, ${outside} of them in no cell` : "";
  return `${countOf(chosen.length, "vehicle")}${ofClass}${inCell}${ofThem}.`;
}

function planText(chosen, links, { slot, slots, cell }) {
  const vehiclesOn = (wanted) => {
    const ofKind = links.filter(({ kind }) => kind === wanted);
    return new Set(ofKind.map(({ vehicle }) => vehicle)).size;
  };
  const counts = {
    served: vehiclesOn("serve"),
    v2i: vehiclesOn("fetch"),
    v2v: vehiclesOn("handover"),
    carriers: chosen.filter(({ role }) => role === "carrying").length,
  };
  const when = slots > 1 ? `In slot ${slot} (of 0 to ${slots - 1})` : "At some time in this period";
  return `${when}, ${WORDS.countsOfPlan(cell < 0 ? "a" : "this", counts)}`;
}
