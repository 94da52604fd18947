// Which part of the world the map shows. The buttons and a double click zoom, and a drag moves it.

import { byId } from "./dom.js";

const MOST_ZOOM = 16;
const DRAG_PX = 4; // any less is a click

export const camera = { zoom: 1, centre: [0, 0] };

export function steerCamera(map, redraw) {
  const degreesPerPixel = () => 360 / camera.zoom / map.getBoundingClientRect().width;

  function aim(zoom, centre) {
    camera.zoom = Math.min(MOST_ZOOM, Math.max(1, zoom));
    const limits = [180, 90].map((half) => half * (1 - 1 / camera.zoom));
    camera.centre = centre.map((value, axis) => Math.min(limits[axis], Math.max(-limits[axis], value)));
    byId("zoom-in").disabled = camera.zoom === MOST_ZOOM;
    byId("zoom-out").disabled = camera.zoom === 1;
    redraw();
  }

  const shifted = ([lon, lat], x, y) => [lon + x * degreesPerPixel(), lat - y * degreesPerPixel()];
  byId("zoom-in").addEventListener("click", () => aim(camera.zoom * 2, camera.centre));
  byId("zoom-out").addEventListener("click", () => aim(camera.zoom / 2, camera.centre));
  map.addEventListener("dblclick", ({ clientX, clientY }) => {
    const { x, y, width, height } = map.getBoundingClientRect();
    aim(camera.zoom * 2, shifted(camera.centre, clientX - x - width / 2, clientY - y - height / 2));
  });

  let grip = null;
  map.addEventListener("pointerdown", ({ clientX, clientY }) => (grip = { clientX, clientY, centre: camera.centre }));
  map.addEventListener("pointermove", (event) => {
    if (!grip || !event.buttons || camera.zoom === 1) return;
    const [x, y] = [grip.clientX - event.clientX, grip.clientY - event.clientY];
    if (Math.hypot(x, y) < DRAG_PX) return;
    map.setPointerCapture(event.pointerId); // so that letting go chooses nothing
    aim(camera.zoom, shifted(grip.centre, x, y));
  });
  addEventListener("pointerup", () => (grip = null));
}
