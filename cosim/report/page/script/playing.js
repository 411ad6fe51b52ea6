// Moving in time.
// A plan that changes from slot to slot plays at its true speed, and all else this many times as fast.
const FAST_FORWARD = 3;
// An arrow key moves to the next slot, or by so many steps to a period. Page Up and Page Down move by a period.
const STEPS_IN_A_PERIOD = 8;
const SIGN_OF_TIME_KEY = { ArrowRight: 1, ArrowUp: 1, PageUp: 1, ArrowLeft: -1, ArrowDown: -1, PageDown: -1 };
// Keeps a time that lies on a step, but for rounding, from counting as just before or after it.
const ON_STEP = 1e-6;

// When the last frame was drawn, in ms. Null while the replay stands.
let lastTickMs = null;

function goTo(time) {
  state.time = clamp(time, 0, duration);
  setOverview(false);
  draw();
}

function isPlaying() {
  return lastTickMs !== null;
}

function play() {
  if (state.time >= duration) state.time = 0;
  lastTickMs = performance.now();
  element("play").textContent = "Pause";
  element("vehicle").setAttribute("aria-live", "off"); // The vehicle's place changes with every frame.
  requestAnimationFrame(tick);
}

function pause() {
  lastTickMs = null;
  element("play").textContent = "Play";
  element("vehicle").setAttribute("aria-live", "polite");
}

function tick(timeMs) {
  if (!isPlaying()) return;
  const speed = moment().slots > 1 ? 1 : FAST_FORWARD;
  const passedS = Math.max(0, timeMs - lastTickMs) / MS_PER_S;
  lastTickMs = timeMs;
  goTo(state.time + speed * passedS);
  if (state.time >= duration) pause();
  else requestAnimationFrame(tick);
}

function keyOnSlider(event) {
  const sign = SIGN_OF_TIME_KEY[event.key];
  if (!sign) return;
  event.preventDefault();
  pause();
  const { slots } = moment();
  const stepsInPeriod = slots > 1 ? slots : STEPS_IN_A_PERIOD;
  const stepS = event.key.startsWith("Page") ? data.period_s : data.period_s / stepsInPeriod;
  const steps = state.time / stepS;
  const next = sign > 0 ? Math.floor(steps + ON_STEP) + 1 : Math.ceil(steps - ON_STEP) - 1;
  goTo(next * stepS);
}
