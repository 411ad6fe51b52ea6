// Where the failed trips lose their time over the whole run, and the places that the answer names.
const DISC = { leastPx: 1.5, mostPx: 13 };
const LEAST_PLACE_PX = 14;
const LETTER_PX = 9;

// Each class has a scale of its own, so that a small one shows beside a large one.
function drawFailures({ scheduler, demandClass }) {
  element("losses").replaceChildren();
  element("places").replaceChildren();
  for (const { class: name, discs, places } of data.failures[scheduler]) {
    if (demandClass >= 0 && data.classes[demandClass].name !== name) continue;
    const mostLostS = discs.reduce((most, [, , lostS]) => Math.max(most, lostS), 0);
    for (const [x, y, lostS] of discs) {
      const [cx, cy] = view.toScreen([x, y]);
      const radius = DISC.mostPx * Math.sqrt(lostS / mostLostS);
      add(element("losses"), "circle", { cx, cy, r: Math.max(radius, DISC.leastPx) });
    }
    places.forEach(drawPlace);
  }
}

// A place is a circle. On a road that is stretched across, that would reach past the map, so it is cut to the traffic.
function drawPlace({ letter, at, radius_dm: radiusDm }) {
  const [x, y] = view.toScreen(at);
  const halfWidth = Math.max(radiusDm * view.along, LEAST_PLACE_PX);
  const halfHeight = Math.max(radiusDm * view.across, LEAST_PLACE_PX);
  let top = y - halfHeight;
  let bottom = y + halfHeight;
  if (data.is_road) {
    top = Math.max(top, view.toScreen([0, trafficBox.top])[1] - LEAST_PLACE_PX);
    bottom = Math.min(bottom, view.toScreen([0, trafficBox.bottom])[1] + LEAST_PLACE_PX);
  }
  const rx = data.is_road ? LEAST_PLACE_PX : halfWidth;
  add(element("places"), "rect", { x: x - halfWidth, y: top, width: 2 * halfWidth, height: bottom - top, rx });
  const letterY = clamp(LETTER_PX + 1, top, bottom); // It stays in view while the place is.
  add(element("places"), "circle", { cx: x, cy: letterY, r: LETTER_PX });
  addText(element("places"), letter, { x, y: letterY, "text-anchor": "middle", "dominant-baseline": "central" });
}
