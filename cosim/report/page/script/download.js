// How a vehicle's download went.

// Null if the vehicle has no download. Times are those of the replay, and `arrivedMb` is NaN where it is not known.
function downloadOf(vehicle, answer) {
  const wants = classOf(vehicle);
  const rows = rowsOfVehicle[vehicle];
  const firstRow = rows.find((row) => data.counts_outside || snapshots.station[row] >= 0);
  if (!wants.download_mb || firstRow === undefined) return null;
  const doneRow = rows.find((row) => answer.download_cs[row] >= 0);
  const stepMb = wants.download_mb / data.download_steps;
  const arrivedMb = (row) => (answer.arrived[row] < 0 ? NaN : stepMb * answer.arrived[row]);
  return {
    sizeMb: wants.download_mb,
    withinS: wants.deadline_s ?? Infinity,
    deadline: startOf(firstRow) + (wants.deadline_s ?? Infinity),
    tookS: doneRow === undefined ? null : answer.download_cs[doneRow] / CS_PER_S,
    arrivedMb,
    lastArrivedMb: rows.map(arrivedMb).findLast((mb) => !Number.isNaN(mb)),
  };
}

// Its `text`, and whether it `hasFailed`.
function outcomeOf(download, vehicle) {
  const { sizeMb, withinS, deadline, tookS, lastArrivedMb } = download;
  const its = `Its ${WORDS.download} of ${withUnit(sizeMb, "MB")}`;
  if (tookS !== null) {
    const took = `took ${withUnit(tookS, "s")}`;
    if (tookS <= withinS) return { text: `${its} ${took}.`, hasFailed: false };
    return { text: `${its} is late: it ${took}, and was due after ${withUnit(withinS, "s")}.`, hasFailed: true };
  }
  let arrived = "";
  if (lastArrivedMb !== undefined) arrived = `: ${withUnit(Number(lastArrivedMb.toPrecision(3)), "MB")} arrived`;
  if (isCutShort(vehicle)) return { text: `${its} goes on after the replay's end${arrived}.`, hasFailed: false };
  const outlastsRun = tables.vehicles.last_period[vehicle] === data.run_periods - 1;
  if (outlastsRun && deadline > data.run_periods * data.period_s + NUDGE) {
    return { text: `${its} is not yet due when the run ends${arrived}.`, hasFailed: false };
  }
  return { text: `${its} is unfinished${arrived}.`, hasFailed: true };
}
