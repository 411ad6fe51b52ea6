// Finding a vehicle by a part of its name, in any case.
const MOST_SUGGESTIONS = 5000;
const lowerNames = data.names.map((name) => name.toLowerCase());

function suggestNames() {
  for (const name of data.names.slice(0, MOST_SUGGESTIONS)) {
    element("names").append(new Option(name, name));
  }
}

// While a name is being typed, the replay jumps in time only if no other name fits. Enter makes the search `isFinal`.
function find(isFinal) {
  const typed = element("find").value;
  const lower = typed.trim().toLowerCase();
  if (!lower) {
    pin(null);
    return;
  }
  const matches = [...lowerNames.keys()].filter((vehicle) => lowerNames[vehicle].includes(lower));
  const exact = data.names.includes(typed) ? data.names.indexOf(typed) : lowerNames.indexOf(lower);
  let remark;
  if (exact >= 0) remark = goToVehicle(exact, isFinal || matches.length === 1);
  else if (matches.length === 1) remark = goToVehicle(matches[0], true);
  else remark = goToNextOf(matches, isFinal);
  element("found").textContent = remark;
}

// This and the next return what there is to say.
function goToVehicle(vehicle, mayJump) {
  const [firstRow] = rowsOfVehicle[vehicle];
  if (firstRow === undefined) {
    pin(null);
    return `${data.names[vehicle]} comes only after ${cutText()}, where the replay of all vehicles ends.`;
  }
  const isAway = rowOf(vehicle, moment().period) === undefined;
  if (isAway && mayJump) state.time = startOf(firstRow);
  pin(vehicle);
  return isAway && !mayJump ? "Press Enter to go to its first period." : "";
}

function goToNextOf(matches, isFinal) {
  const inReplay = matches.filter((vehicle) => rowsOfVehicle[vehicle].length);
  if (isFinal && inReplay.length) {
    const next = (inReplay.indexOf(state.pinned) + 1) % inReplay.length;
    goToVehicle(inReplay[next], true);
    return `${data.names[inReplay[next]]} is ${next + 1} of ${inReplay.length}. Press Enter for the next.`;
  }
  pin(null);
  if (!matches.length) return "No vehicle has this in its name.";
  if (!inReplay.length) return `All that match come only after ${cutText()}, where the replay of all vehicles ends.`;
  return `${matches.length} vehicles match. Press Enter to go through them.`;
}

// From a list of trips: go to the trip's first stall, or else to its start.
function followTrip(name) {
  const vehicle = data.names.indexOf(name);
  const rows = rowsOfVehicle[vehicle];
  const { answer } = moment();
  state.time = startOf(rows.find((row) => answer.stall_cs[row] > 0) ?? rows[0]);
  for (const id of ["cell", "class"]) {
    if (element(id)) element(id).selectedIndex = 0;
  }
  zoomToOneCell();
  pin(vehicle);
  element("stage").scrollIntoView();
}
