// The controls around NiiVue. Text from the image's file reaches the page only through textContent.
"use strict";

const { DRAG_MODE, Niivue, NVImage, SHOW_RENDER, SLICE_TYPE } = niivue;
const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent);
const AXES = ["x", "y", "z"];
// For each of NiiVue's planes: the axis across the screen, the one up it, and the normal.
const PLANE_AXES = { [SLICE_TYPE.AXIAL]: [0, 1, 2], [SLICE_TYPE.CORONAL]: [0, 2, 1], [SLICE_TYPE.SAGITTAL]: [1, 2, 0] };
// A drag of this many pixels moves the level by one window, or widens the window by a factor of e.
const DRAG_PIXELS = 250;

const viewer = new Niivue({
  logLevel: "error",
  loadingText: "",
  dragAndDropEnabled: false,
  isNearestInterpolation: true,
  isForceMouseClickToVoxelCenters: true,
  // NiiVue's letters are anatomical, but a scan does not say how the patient lay.
  isOrientationTextVisible: false,
  multiplanarShowRender: SHOW_RENDER.NEVER,
  multiplanarPadPixels: 6,
  viewModeHotKey: "",
  crosshairColor: [1, 0.72, 0.2, 0.8],
  crosshairWidthUnit: "percent",
  crosshairWidth: 0.2,
  crosshairGap: 12,
  dragMode: DRAG_MODE.none,
  mouseEventConfig: {
    leftButton: { primary: DRAG_MODE.crosshair, withShift: DRAG_MODE.pan },
    centerButton: DRAG_MODE.pan,
    rightButton: DRAG_MODE.none,
  },
});
const windows = new Map(); // What the user has set for each map; it holds across stages.
let layer = null; // The map of one stage that is on the screen.
let pointer = null; // Where the mouse is, in the canvas's own pixels.
let loading = Promise.resolve();

const stageOf = (name) => content.stages.find((stage) => stage.name === name);
const shownAxes = () => (stageOf(layer.stage).isFlat ? AXES.slice(0, 2) : AXES);
const millimetres = (value) => String(Number(value.toFixed(2)));

// Four significant digits of the usual window.
function rounded(value) {
  const decimals = 3 - Math.floor(Math.log10(layer.high - layer.low));
  return decimals > 6 || decimals < -3 ? value.toExponential(3) : value.toFixed(Math.max(decimals, 0));
}

function fillList(list, texts) {
  list.replaceChildren(...texts.map((text) => Object.assign(document.createElement("li"), { textContent: text })));
}

function fillSection(id, texts) {
  byId(id).hidden = texts.length === 0;
  fillList(byId(id).querySelector("ul"), texts);
}

function describeRun() {
  document.title = byId("title").textContent = content.title || "usct-mpi";
  byId("licences").textContent = content.licences;
  fillSection("doubts", content.doubts);
  fillSection("warnings", content.warnings);
  fillSection("misfits", content.stages.filter((stage) => stage.heldOut).map((stage) => `${stage.name}: ${stage.heldOut}`));
  for (const { name, isResult } of content.stages) {
    byId("stage").add(new Option(isResult && name !== "result" ? `${name} (the result)` : name, name));
  }
  byId("stage").disabled = content.stages.length === 1;
}

// The place and value of the voxel that holds a point, which is given in fractions of the volume.
function voxelAt(fraction) {
  const volume = viewer.volumes[0];
  const counts = volume.dimsRAS.slice(1);
  const index = AXES.map((_, axis) => Math.min(Math.max(Math.floor(fraction[axis] * counts[axis]), 0), counts[axis] - 1));
  const centre = index.map((at, axis) => (at + 0.5) / counts[axis]);
  const place = Array.from(viewer.frac2mm(centre, 0, true)).slice(0, 3);
  return { centre, place, value: `${rounded(volume.getValue(...index))} ${layer.unit}` };
}

function moveCrosshair(place) {
  viewer.scene.crosshairPos = voxelAt(viewer.mm2frac(place, 0, true)).centre;
  viewer.drawScene();
  showCrosshair();
}

function showCrosshair() {
  const { place, value } = voxelAt(viewer.scene.crosshairPos);
  AXES.forEach((name, axis) => (byId(name).value = millimetres(place[axis])));
  byId("value").textContent = value;
  showCaptions(place);
  showPointer();
}

function showCaptions(place) {
  const captions = viewer.screenSlices.map(({ axCorSag, leftTopWidthHeight: [left, top] }) => {
    const [across, up, normal] = PLANE_AXES[axCorSag];
    const caption = document.createElement("span");
    const plane = stageOf(layer.stage).isFlat ? "" : `${AXES[normal]} = ${millimetres(place[normal])} mm    `;
    caption.textContent = `${plane}${AXES[across]} →  ${AXES[up]} ↑`;
    caption.style.left = `${left / viewer.uiData.dpr}px`;
    caption.style.top = `${top / viewer.uiData.dpr}px`;
    return caption;
  });
  byId("captions").replaceChildren(...captions);
}

function showPointer() {
  const fraction = pointer && viewer.canvasPos2frac(pointer);
  if (!fraction || fraction[0] < 0) {
    byId("pointer").textContent = "";
    return;
  }
  const { place, value } = voxelAt(fraction);
  const where = shownAxes().map((name, axis) => `${name} = ${millimetres(place[axis])}`);
  byId("pointer").textContent = `${value} at ${where.join(", ")} mm`;
}

function currentWindow() {
  return windows.get(layer.map) ?? { level: (layer.low + layer.high) / 2, width: layer.high - layer.low };
}

function setWindow(level, width) {
  if (Number.isFinite(level) && Number.isFinite(width) && width > 0) windows.set(layer.map, { level, width });
  applyWindow();
}

function applyWindow() {
  const { level, width } = currentWindow();
  const [low, high] = [level - width / 2, level + width / 2];
  Object.assign(viewer.volumes[0], { cal_min: low, cal_max: high });
  viewer.updateGLVolume();
  byId("level").value = rounded(level);
  byId("window").value = rounded(width);
  byId("low").textContent = rounded(low);
  byId("high").textContent = rounded(high);
}

function applyPlanes() {
  viewer.setSliceType(SLICE_TYPE[stageOf(layer.stage).isFlat ? "AXIAL" : byId("planes").value]);
  showCrosshair();
}

// The crosshair stays where it is on the screen.
function applyZoom() {
  const zoom = byId("zoom").valueAsNumber;
  viewer.setPan2Dxyzmm([...voxelAt(viewer.scene.crosshairPos).place.map((at) => at * (1 - zoom)), zoom]);
}

async function volumeOf({ nifti, map, colours }) {
  const [R, G, B] = [0, 1, 2].map((channel) => colours.map((colour) => colour[channel]));
  const I = colours.map((_, index) => Math.round((255 * index) / (colours.length - 1)));
  viewer.addColormap(map, { R, G, B, I, A: I.map(() => 255) });
  const text = atob(nifti);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return NVImage.new(bytes.buffer, `${map}.nii.gz`, map);
}

// A stage that lacks the map shows its sound speed.
async function showLayer(stageName, map, place) {
  const stage = stageOf(stageName);
  const held = content.layers.filter((each) => each.stage === stageName);
  const next = held.find((each) => each.map === map) ?? held[0];
  const volume = await volumeOf(next);
  place ??= voxelAt(viewer.scene.crosshairPos).place;
  if (layer) viewer.removeVolume(viewer.volumes[0]);
  layer = next;
  viewer.addVolume(volume);

  byId("stage").value = stageName;
  byId("map").replaceChildren(...held.map((each) => new Option(each.label, each.map, false, each === layer)));
  byId("facts").textContent = `${stage.grid}, in water of ${content.waterSpeed.toFixed(1)} m/s`;
  byId("unit").textContent = layer.unit;
  byId("colours").style.background = `linear-gradient(to right, ${layer.colours.map((rgb) => `rgb(${rgb})`)})`;
  byId("z").parentElement.hidden = byId("planes").parentElement.hidden = stage.isFlat;
  fillList(byId("notes"), layer.notes);
  applyWindow();
  applyPlanes();
  moveCrosshair(place);
}

// Layers load one after another, so that the last one asked for is the one that stays.
function request(...choice) {
  document.body.ariaBusy = "true";
  const mine = (loading = loading.then(() => showLayer(...choice)).catch(fail));
  mine.then(() => mine === loading && (document.body.ariaBusy = "false"));
}

function fail(error) {
  byId("failure").hidden = false;
  byId("failure").textContent =
    `The image cannot be drawn (${error.message ?? error}). This page needs a browser with WebGL 2. ` +
    "`usct show` also draws still pictures, which need none.";
}

// NiiVue's own window drag moves by whole units, which is far too coarse for attenuation.
function followPointer(event) {
  pointer = [event.offsetX * viewer.uiData.dpr, event.offsetY * viewer.uiData.dpr];
  if (event.buttons === 2) {
    const { level, width } = currentWindow();
    setWindow(level - (width * event.movementY) / DRAG_PIXELS, width * Math.exp(event.movementX / DRAG_PIXELS));
  }
  showPointer();
}

function connectControls() {
  const on = (ids, type, action) => ids.forEach((id) => byId(id).addEventListener(type, action));
  const lineWidth = viewer.opts.crosshairWidth;
  viewer.onLocationChange = showCrosshair;
  on(["map", "stage"], "change", () => request(byId("stage").value, byId("map").value));
  on(["level", "window"], "change", () => setWindow(byId("level").valueAsNumber, byId("window").valueAsNumber));
  on(AXES, "change", () => {
    const place = AXES.map((name) => byId(name).valueAsNumber);
    if (place.every(Number.isFinite)) moveCrosshair(place);
    else showCrosshair();
  });
  on(["planes"], "change", applyPlanes);
  on(["zoom"], "input", applyZoom);
  on(["smooth"], "change", () => viewer.setInterpolation(!byId("smooth").checked));
  on(["lines"], "change", () => viewer.setCrosshairWidth(byId("lines").checked ? lineWidth : 0));
  on(["reset"], "click", () => {
    windows.delete(layer.map);
    byId("zoom").value = 1;
    applyZoom();
    applyWindow();
  });
  on(["canvas"], "pointermove", followPointer);
  on(["canvas"], "pointerleave", () => {
    pointer = null;
    showPointer();
  });
  // NiiVue lays the planes out anew in the frame after a resize.
  new ResizeObserver(() => requestAnimationFrame(showCrosshair)).observe(byId("picture"));
}

async function start() {
  describeRun();
  await viewer.attachToCanvas(byId("canvas"), false);
  await showLayer(content.start.stage, content.start.map, content.start.place);
  connectControls();
}

start()
  .catch(fail)
  .then(() => (document.body.ariaBusy = "false"));
