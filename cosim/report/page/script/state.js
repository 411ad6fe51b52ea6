// What the reader has chosen, and the moment that follows from it.
// Keeps rounding from putting the start of a period or a slot into the one before.
const NUDGE = 1e-9;

const state = {
  time: 0,
  // The vehicle that was clicked, searched for or chosen by key.
  pinned: null,
  // The one under the mouse, which counts only while none is pinned.
  pointed: null,
  // Whether a zoomed map keeps the pinned vehicle in its middle.
  follows: false,
};

// The choice in a list whose first entry is "All". That entry, or having no such list, gives -1.
function chosenIn(id) {
  return (element(id)?.selectedIndex ?? 0) - 1;
}

// In a period that has a schedule and no plan, `slots` is 0.
function moment() {
  const period = Math.min(Math.floor(state.time / data.period_s + NUDGE), data.periods - 1);
  const afterS = Math.max(0, state.time - period * data.period_s);
  const scheduler = element("scheduler").selectedIndex;
  const answer = answerOf(scheduler);
  const slots = answer.sent.slots[answer.shares[period][0]] ?? 0;
  const slot = Math.min(Math.floor((afterS / data.period_s) * slots + NUDGE), slots - 1);
  const picked = state.pinned ?? state.pointed;
  return {
    time: state.time,
    period,
    afterS,
    scheduler,
    answer,
    slots,
    slot,
    picked,
    pickedRow: rowOf(picked, period),
    cell: chosenIn("cell"),
    demandClass: chosenIn("class"),
  };
}
