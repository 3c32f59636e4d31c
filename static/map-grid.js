// @ts-check
// Lines of latitude and longitude, which are the map where there are no tiles.

/** The degrees between two lines, from which the grid chooses. */
const STEPS = [0.0001, 0.001, 0.01, 0.1, 1].flatMap((it) => [it, 2 * it, 5 * it]).concat(10, 30, 60);
/** The least pixels between two lines. */
const SPACING = 110;

/**
 * The round angles in a range that is so many pixels long, each with its label.
 * @type {(from: number, to: number, pixels: number, sides: string) => [number, string][]}
 */
function lines(from, to, pixels, sides) {
  const step = STEPS.find((it) => (it / (to - from)) * pixels >= SPACING) ?? 90;
  const [first, decimals] = [Math.ceil(from / step), Math.max(0, Math.ceil(-Math.log10(step) - 1e-9))];
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => {
    const angle = (first + index) * step;
    const shown = L.Util.wrapNum(angle, [-180, 180], true);
    return [angle, `${Math.abs(shown).toFixed(decimals)}° ${sides[shown < 0 ? 1 : 0]}`];
  });
}

/** @type {(canvas: HTMLCanvasElement, map: L.Map) => void} */
export function drawGrid(canvas, map) {
  const [{ x: width, y: height }, bounds, pen] = [map.getSize(), map.getBounds(), canvas.getContext("2d")];
  if (!pen || !width || !height) return;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(canvas);
  const [line, text] = ["--line", "--muted"].map((name) => style.getPropertyValue(name));
  pen.font = `11px ${style.fontFamily}`;
  for (const [longitude, label] of lines(bounds.getWest(), bounds.getEast(), width, "EW")) {
    const { x } = map.latLngToContainerPoint([0, longitude]);
    pen.fillStyle = line;
    pen.fillRect(x, 0, 1, height);
    pen.fillStyle = text;
    // The corners hold the scale and the other labels.
    if (x > 135 && x < width - 75) pen.fillText(label, x + 5, height - 7);
  }
  pen.textAlign = "right";
  for (const [latitude, label] of lines(bounds.getSouth(), bounds.getNorth(), height, "NS")) {
    const { y } = map.latLngToContainerPoint([latitude, 0]);
    pen.fillStyle = line;
    pen.fillRect(0, y, width, 1);
    pen.fillStyle = text;
    if (y > 62 && y < height - 20) pen.fillText(label, width - 7, y - 5);
  }
}
