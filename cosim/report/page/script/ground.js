// All that stands still. It is drawn once, in the map's own units, and then only moved.
// A path for each tile of this side lets the browser skip those that are out of view.
const TILE_DM = 3000;
const LANE_WIDTH_DM = 32;
// The least widths on the screen.
const LANE_PX = 1;
const COLORED_ROAD_PX = 5;
// A measured point and a tunnel reach out from under the coloured road by this much.
const HALO_PX = 8;
// A trace comes with no road, so this many of its tracks stand in.
const MOST_TRACKS_AS_LANES = 5000;
// The colours of the SINR, from Matplotlib's viridis, and the dB at which each after the first begins.
const SINR_COLORS = ["#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725"];
const SINR_STEPS_DB = [-5, 0, 5, 10, 15, 20];
const TENTHS_PER_DB = 10;
const COLORS_IN_STATION_KEY = 4;
// The scale bar is a power of ten of metres, and at most this share of the map's width.
const SCALE_BAR = { mostShare: 0.25, insetPx: 12, tickPx: 5 };
// A smaller stretch is not worth a remark.
const NOTABLE_STRETCH = 1.05;

function drawGround() {
  const tracks = { ...trackPoints, lengths: snapshots.points.slice(0, MOST_TRACKS_AS_LANES) };
  drawInTiles("lanes", shapesOf(tables.lanes?.x.length ? tables.lanes : tracks));
  for (const name of ["buildings", "tunnels", "rims"]) {
    drawInTiles(name, shapesOf(tables[name]));
  }
  drawInTiles("measured", measuredPoints());
  drawCoverage();
  drawColorKeys();
}

function drawInTiles(id, shapes, attributes = {}) {
  const tiles = new Map();
  for (const { path, x, y } of shapes) {
    addTo(tiles, String([Math.floor(x / TILE_DM), Math.floor(y / TILE_DM)]), path);
  }
  for (const paths of tiles.values()) {
    add(element(id), "path", { d: paths.join(""), ...attributes });
  }
}

// A stroke of no length with round ends is a dot, whose size no zoom changes.
function measuredPoints() {
  const { x, y } = tables.measured ?? { x: [] };
  return Array.from(x, (_, at) => ({ path: `M${x[at]},${y[at]}h0`, x: x[at], y: y[at] }));
}

function drawCoverage() {
  const byStation = new Map();
  const bySinr = new Map();
  shapesOf(tables.coverage).forEach((piece, at) => {
    const station = tables.coverage.station[at];
    const sinr = tables.coverage.sinr[at];
    if (station >= 0) addTo(byStation, station, piece);
    if (sinr !== data.no_sinr) addTo(bySinr, sinrColor(sinr / TENTHS_PER_DB), piece);
  });
  for (const [station, pieces] of byStation) {
    drawInTiles("by-station", pieces, { stroke: data.station_colors[station], "data-station": station });
  }
  for (const [color, pieces] of bySinr) {
    drawInTiles("by-sinr", pieces, { stroke: color });
  }
}

function sinrColor(sinrDb) {
  return SINR_COLORS[SINR_STEPS_DB.filter((stepDb) => sinrDb >= stepDb).length];
}

function drawColorKeys() {
  const addBand = (id, color) => {
    const band = element(id).appendChild(document.createElement("i"));
    band.className = "band";
    band.style.background = color;
  };
  for (const color of data.station_colors.slice(0, COLORS_IN_STATION_KEY)) {
    addBand("station-key", color);
  }
  SINR_COLORS.forEach((color, at) => {
    addBand("sinr-key", color);
    if (at < SINR_STEPS_DB.length) element("sinr-key").append(` ${SINR_STEPS_DB[at]} `);
  });
}

// Puts the ground where the view has it.
function moveGround() {
  const [originX, originY] = view.toScreen([0, 0]);
  element("ground").setAttribute("transform", `matrix(${view.along} 0 0 ${-view.across} ${originX} ${originY})`);
  const lanePx = LANE_WIDTH_DM * view.across;
  const coloredPx = Math.max(lanePx, COLORED_ROAD_PX);
  const widthsPx = {
    lanes: Math.max(lanePx, LANE_PX),
    "by-station": coloredPx,
    "by-sinr": coloredPx,
    measured: coloredPx + HALO_PX,
    tunnels: coloredPx + HALO_PX / 2,
  };
  for (const [id, widthPx] of Object.entries(widthsPx)) {
    element(id).setAttribute("stroke-width", widthPx);
  }
}

function drawScale(labels) {
  const pxPerM = DM_PER_M * view.along;
  const metres = 10 ** Math.floor(Math.log10((SCALE_BAR.mostShare * view.width) / pxPerM));
  const { insetPx, tickPx } = SCALE_BAR;
  const top = view.height - insetPx - tickPx / 2;
  add(labels, "path", { class: "scale-bar", d: `M${insetPx},${top}v${tickPx}h${metres * pxPerM}v${-tickPx}` });
  addText(labels, `${metres} m`, { x: insetPx + metres * pxPerM + tickPx, y: top + tickPx + 2 });

  const remarks = [];
  const turnedDeg = Math.round((Math.abs(data.turned_rad) * 180) / Math.PI);
  const stretch = view.across / view.along;
  if (turnedDeg) remarks.push(`The map is turned by ${turnedDeg}° to lay the road level.`);
  if (stretch > NOTABLE_STRETCH) remarks.push(`Distances across the road are stretched ${stretch.toFixed(1)} times.`);
  setText(element("scale"), remarks.join(" "));
}
