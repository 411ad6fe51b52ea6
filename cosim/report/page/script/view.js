// Where the map's positions lie on the screen.
const hasSectors = data.antennas.some(({ facing }) => facing);
// Around all that is drawn. A sector's wedge and id need more.
const MARGIN_PX = hasSectors ? 42 : 26;
const SCALE_BAR_ROOM_PX = 22;
const LEAST_WIDTH_PX = 200;
const LEAST_HEIGHT_PX = 240;
const MOST_HEIGHT_PX = 640;
// Of the screen's height, the map takes at most so much. If the trip's chart lies below it, that must fit too.
const SCREEN_SHARE = { chartBeside: 0.8, chartBelow: 0.5 };
// A road is stretched across to this height.
const ROAD_HEIGHT_PX = 200;
const LEAST_EXTENT_DM = 100;
// A lone cell's radius is framed too, unless the cell is this many times as wide as the traffic.
const WIDEST_FRAMED_CELL = 2.5;
// A zoom to one cell shows this many radii.
const RADII_OF_ONE_CELL = 2.4;
const MOST_ZOOM = 256;
// A vehicle's mark takes its size from the room that each has, within these bounds.
const MARK = { leastPx: 2, mostPx: 5, shareOfRoom: 0.23, roadWidthPx: 50 };

const trafficBox = boxOfTracks();
const bounds = framedBox();
const mostVehicles = rowsOfPeriod.reduce((most, rows) => Math.max(most, rows.length), 1);
// `x` and `y` are the position in the middle of the map.
const camera = { zoom: 1, x: (bounds.left + bounds.right) / 2, y: (bounds.bottom + bounds.top) / 2 };
let view;

function include(box, x, y) {
  box.left = Math.min(box.left, x);
  box.right = Math.max(box.right, x);
  box.bottom = Math.min(box.bottom, y);
  box.top = Math.max(box.top, y);
}

function boxOfTracks() {
  const box = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  trackPoints.x.forEach((x, at) => include(box, x, trackPoints.y[at]));
  return box;
}

// The traffic and its stations. Among many cells, the traffic matters more than their rims.
function framedBox() {
  const box = { ...trafficBox };
  for (const [x, y] of data.framed_stations) include(box, x, y);
  const extent = Math.max(box.right - box.left, box.top - box.bottom);
  if (!hasCells && 2 * data.radius_dm < WIDEST_FRAMED_CELL * extent) {
    const [x, y] = data.stations[0];
    const across = data.is_road ? 0 : data.radius_dm;
    include(box, x - data.radius_dm, y - across);
    include(box, x + data.radius_dm, y + across);
  }
  return box;
}

function mostHeightPx() {
  const isChartBeside = element("panel").getBoundingClientRect().left >= road.getBoundingClientRect().right;
  const share = isChartBeside ? SCREEN_SHARE.chartBeside : SCREEN_SHARE.chartBelow;
  // Unlike innerHeight, this stays the same while a phone's address bar slides away.
  const screenPx = document.documentElement.clientHeight;
  return clamp(share * screenPx, LEAST_HEIGHT_PX, MOST_HEIGHT_PX);
}

// The middle of a view that is `seen` wide, moved as little as keeps it within the bounds.
function keptWithin(middle, low, high, seen) {
  if (seen >= high - low) return (low + high) / 2;
  return clamp(middle, low + seen / 2, high - seen / 2);
}

// `along` and `across` are pixels for each decimetre. Zooming in on a road first undoes its stretch.
function fittedView() {
  const width = Math.max(road.getBoundingClientRect().width, LEAST_WIDTH_PX); // A hidden frame has no width.
  const wide = Math.max(bounds.right - bounds.left, LEAST_EXTENT_DM);
  const tall = Math.max(bounds.top - bounds.bottom, LEAST_EXTENT_DM);
  const frameHeightPx = 2 * MARGIN_PX + SCALE_BAR_ROOM_PX;
  const innerWidthPx = width - 2 * MARGIN_PX;
  const mostInnerHeightPx = mostHeightPx() - frameHeightPx;
  const unzoomedAlong = Math.min(innerWidthPx / wide, mostInnerHeightPx / tall);
  const stretched = Math.min(ROAD_HEIGHT_PX, mostInnerHeightPx) / tall;
  const unzoomedAcross = data.is_road ? Math.max(unzoomedAlong, stretched) : unzoomedAlong;
  const along = unzoomedAlong * camera.zoom;
  const across = Math.max(along, unzoomedAcross);
  const height = Math.max(tall * unzoomedAcross + frameHeightPx, LEAST_HEIGHT_PX);

  camera.x = keptWithin(camera.x, bounds.left, bounds.right, innerWidthPx / along);
  camera.y = keptWithin(camera.y, bounds.bottom, bounds.top, (height - frameHeightPx) / across);
  const middleX = width / 2;
  const middleY = (height - SCALE_BAR_ROOM_PX) / 2;
  const roadAreaPx = wide * along * MARK.roadWidthPx * (across / unzoomedAcross);
  return {
    width,
    height,
    along,
    across,
    markPx: clamp(MARK.shareOfRoom * Math.sqrt(roadAreaPx / mostVehicles), MARK.leastPx, MARK.mostPx),
    toScreen: ([x, y]) => [middleX + (x - camera.x) * along, middleY - (y - camera.y) * across],
    toMap: ([x, y]) => [camera.x + (x - middleX) / along, camera.y - (y - middleY) / across],
    // Two views with the same key are the same.
    key: String([width, height, camera.zoom, camera.x, camera.y]),
  };
}

function setZoom(zoom) {
  camera.zoom = clamp(zoom, 1, MOST_ZOOM);
}

function zoomToOneCell() {
  setZoom((bounds.right - bounds.left) / (RADII_OF_ONE_CELL * data.radius_dm));
}

// Moves the camera so that a position of the map comes to lie on a point of the screen.
function putUnder(position, point) {
  const [x, y] = fittedView().toMap(point);
  camera.x += position[0] - x;
  camera.y += position[1] - y;
}
