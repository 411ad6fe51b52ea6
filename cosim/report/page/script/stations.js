// A mark for each site, a wedge for each sector, and the stations' ids.
const MAST = { halfWidthPx: 6, halfHeightPx: 8 };
// A wedge is as wide as the beam of 3GPP's antenna. Each further carrier of an antenna adds a rim to it.
const WEDGE = { radiusPx: 22, rimPx: 5, widthDeg: 65 };
// Where neighbouring sites are nearer than this on the screen, their marks shrink, but not below the least scale.
const ROOMY_SITES_PX = 110;
const LEAST_SITE_SCALE = 0.35;
// Among shrunken marks, only ids this short are written.
const SHORT_ID = 3;
// The room that a label is taken to need. One that would cover another, or a site, waits until the map is zoomed in.
const LABEL = { letterPx: 8, heightPx: 13, gapPx: 4 };
// A sector that faces less to the side than this has its label centred.
const CENTRED_FACING = 0.3;

const siteSpacingDm = usualSiteSpacing();

// The median distance from a site to the next. A lone site has all the room.
function usualSiteSpacing() {
  const sites = [...new Map(data.antennas.map(({ at }) => [String(at), at])).values()];
  const toNext = sites.map((site) =>
    sites.reduce((least, other) => (other === site ? least : Math.min(least, distanceBetween(site, other))), Infinity),
  );
  return Float64Array.from(toNext).sort()[Math.floor(sites.length / 2)];
}

function drawStations(labels) {
  const scale = clamp((siteSpacingDm * view.along) / ROOMY_SITES_PX, LEAST_SITE_SCALE, 1);
  const antennas = data.antennas.map((antenna) => ({ ...antenna, scale, point: view.toScreen(antenna.at) }));
  const inView = antennas.filter(({ point }) => isNearView(point, WEDGE.radiusPx));
  for (const antenna of inView) {
    if (antenna.facing) drawWedges(labels, antenna);
  }
  for (const antenna of inView) drawMast(labels, antenna);

  const written = [];
  for (const antenna of inView.filter(({ point }) => isNearView(point, 0))) {
    const label = labelOf(antenna);
    if (!label || written.some((other) => overlap(label, other))) continue;
    if (inView.some(({ at, point }) => String(at) !== String(antenna.at) && covers(label, point))) continue;
    written.push(label);
    addText(labels, label.text, { class: "station", x: label.x, y: label.y, "text-anchor": "middle" });
  }
}

function isNearView([x, y], marginPx) {
  return x > -marginPx && x < view.width + marginPx && y > -marginPx && y < view.height + marginPx;
}

function wedgeRadiusPx(carriers, scale) {
  return scale * (WEDGE.radiusPx + (carriers - 1) * WEDGE.rimPx);
}

function drawWedges(labels, { point, facing, stations, scale }) {
  const facingRad = Math.atan2(-facing[1], facing[0]); // On the screen, y points down.
  const halfRad = ((WEDGE.widthDeg / 2) * Math.PI) / 180;
  // The largest comes first, so that the others lie on it.
  for (let carriers = stations.length; carriers > 0; carriers--) {
    const radius = wedgeRadiusPx(carriers, scale);
    const onRim = (angleRad) => [point[0] + radius * Math.cos(angleRad), point[1] + radius * Math.sin(angleRad)];
    const d = `M${point}L${onRim(facingRad - halfRad)}A${radius},${radius} 0 0,1 ${onRim(facingRad + halfRad)}Z`;
    add(labels, "path", { class: "sector", d, fill: data.station_colors[stations[carriers - 1]] });
  }
}

function drawMast(labels, { point, facing, stations, scale }) {
  const size = facing ? scale / 2 : Math.sqrt(scale); // Among wedges it is only their hub.
  const width = size * MAST.halfWidthPx;
  const height = size * MAST.halfHeightPx;
  const d = `M${point}m0,${-height}l${width},${height}l${-width},${height}l${-width},${-height}Z`;
  add(labels, "path", { class: "mast", d, fill: facing ? "black" : data.station_colors[stations[0]] });
}

// Its `text`, its `width`, and the middle of its baseline. Null if the sites are too crowded for it.
function labelOf({ point, facing, stations, scale }) {
  const ids = stations.map((station) => data.station_ids[station]).join(", ");
  const isCrowded = scale < 1;
  if (isCrowded && ids.length > SHORT_ID) return null;
  let text = ids;
  if (!facing && !isCrowded) text = hasCells ? `station ${ids}` : "station";
  const width = LABEL.letterPx * text.length;
  let [x, y] = point;
  if (facing) {
    const distance = wedgeRadiusPx(stations.length, scale) + LABEL.gapPx;
    const side = Math.abs(facing[0]) < CENTRED_FACING ? 0 : Math.sign(facing[0]);
    x += distance * facing[0] + (side * width) / 2;
    y += LABEL.heightPx / 3 - (distance + LABEL.heightPx / 2) * facing[1];
  } else {
    y += MAST.halfHeightPx + LABEL.heightPx;
  }
  return { text, width, x: clamp(x, width / 2, view.width - width / 2), y };
}

function overlap(one, other) {
  const isLevel = Math.abs(one.y - other.y) < LABEL.heightPx;
  return isLevel && Math.abs(one.x - other.x) < (one.width + other.width) / 2;
}

function covers(label, [x, y]) {
  return overlap(label, { x, y: y + LABEL.heightPx / 2, width: WEDGE.radiusPx });
}
