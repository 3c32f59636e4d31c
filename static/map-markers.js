// @ts-check
// The markers in sight. Units that would cover each other share one, which shows their number.

/**
 * @typedef {import("./map.js").Mark} Mark
 * @typedef {import("./map.js").Place} Place
 * @typedef {object} Spot What one marker stands for.
 * @property {L.Point} at Where the first mark is.
 * @property {Mark[]} marks
 * @property {Mark[]} covered Those that lie under a mark that stands out.
 * @typedef {{marker: L.Marker, button: HTMLElement, marks: Mark[], covered: Mark[]}} Drawn
 */

/** Units closer than this many pixels share a marker. */
const APART = 40;
/** Half the side of a marker, in pixels. */
const HALF = 14;

const FACE =
  '<svg class="icon" viewBox="0 0 24 24" aria-hidden="true"><path/></svg><b aria-hidden="true"></b>' +
  '<span class="tag" aria-hidden="true"><span class="name"></span> <span class="age"></span></span>' +
  '<span class="spoken"></span>';

/** Whether a mark keeps its own face and label in a crowd. @type {(mark: Mark) => boolean} */
const standsOut = (mark) => mark.chosen || mark.distress !== null;

/** @type {(spots: Spot[]) => Spot[]} */
function gather(spots) {
  /** @type {Map<string, Spot[]>} */
  const cells = new Map();
  return spots.filter((spot) => {
    const { x, y } = spot.at.divideBy(APART).floor();
    const around = [-1, 0, 1].flatMap((dx) => [-1, 0, 1].flatMap((dy) => cells.get(`${x + dx} ${y + dy}`) ?? []));
    // Nothing hides an emergency, unless it is another at the very same spot.
    const reach = spot.marks[0].distress ? HALF : APART;
    const host = around.find((it) => it.at.distanceTo(spot.at) < reach);
    if (host) (standsOut(host.marks[0]) ? host.covered : host.marks).push(spot.marks[0]);
    else cells.set(`${x} ${y}`, [...(cells.get(`${x} ${y}`) ?? []), spot]);
    return !host;
  });
}

/**
 * The side of each spot on which its label has room, if any. Widths are estimated from the text.
 * @type {(spots: Spot[], width: number) => string[]}
 */
function placeLabels(spots, width) {
  const taken = spots.map(({ at }) => L.bounds(at.subtract([HALF, HALF]), at.add([HALF, HALF])));
  return spots.map(({ at, marks }) => {
    if (marks.length > 1) return "none";
    const length = Math.min(7.5 * marks[0].name.length, 150) + (marks[0].distress ? 130 : 50);
    const sides = [1, -1].map((sign) => ({
      name: sign > 0 ? "right" : "left",
      box: L.bounds(at.add([sign * (HALF + 1), -11]), at.add([sign * (HALF + length), 11])),
      fits: sign > 0 ? at.x + HALF + length < width : at.x - HALF - length > 0,
    }));
    const free = sides.find(({ box, fits }) => fits && !taken.some((it) => it.overlaps(box)));
    const side = free ?? (standsOut(marks[0]) ? sides[sides[0].fits ? 0 : 1] : undefined);
    if (side) taken.push(side.box);
    return side?.name ?? "none";
  });
}

/** Sets an attribute, or removes it. @type {(element: Element | null, name: string, value?: string) => void} */
function set(element, name, value) {
  if (value === undefined) element?.removeAttribute(name);
  else if (element?.getAttribute(name) !== value) element?.setAttribute(name, value);
}

/** @type {(button: HTMLElement, marks: Mark[], covered: number, side: string) => void} */
function dress(button, marks, covered, side) {
  const mark = marks.length === 1 ? marks[0] : undefined;
  const more = covered ? ` and ${covered} more` : "";
  const words = mark ? `${mark.name}${more}, ${mark.state}` : `${marks.length} units`;
  set(button, "title", words);
  set(button, "aria-pressed", mark && String(mark.chosen));
  set(button, "class", `unit ${mark ? "" : "crowd"} ${marks.every((it) => it.old) ? "old" : ""}`);
  set(button, "data-tone", mark?.tone);
  set(button, "data-level", mark?.distress?.[0]);
  set(button, "data-side", side);
  set(button.querySelector(".tag"), "data-more", covered ? `+${covered}` : undefined);
  set(button.querySelector("path"), "d", mark?.distress?.[1]);
  const age = mark?.distress ? `${mark.state} · ${mark.age}` : mark?.age;
  const texts = {
    b: mark ? "" : String(marks.length),
    ".name": mark?.name ?? "",
    ".age": age ?? "",
    ".spoken": mark ? `${words}, ${mark.age} ago` : `${words}: zoom in`,
  };
  for (const [selector, text] of Object.entries(texts)) {
    const part = button.querySelector(selector);
    if (part && part.textContent !== text) part.textContent = text;
  }
}

export class Markers {
  /** @type {Map<string, Drawn>} By the ID of the first mark, so that a marker keeps the focus. */
  drawn = new Map();

  /**
   * @param {L.Map} map
   * @param {(marks: Mark[], covered: Mark[]) => void} pick Takes those whose marker is clicked.
   */
  constructor(map, pick) {
    this.map = map;
    this.pick = pick;
    this.trails = L.layerGroup().addTo(map);
  }

  /**
   * A place on the copy of the world that is nearest to a longitude, by default the map's own.
   * @type {(place: Place, near?: number) => L.LatLng}
   */
  place({ latitude, longitude }, near = this.map.getCenter().lng) {
    return L.latLng(latitude, longitude + 360 * Math.round((near - longitude) / 360));
  }

  /** @type {(marks: Mark[]) => void} */
  draw(marks) {
    const [size, near] = [this.map.getSize(), this.map.getCenter().lng];
    const sight = L.bounds([0, 0], size);
    /** @type {(mark: Mark) => number} */
    const rank = ({ distress, chosen }) => (distress ? 2 : 0) + (distress?.[0] === "emergency" ? 2 : 0) + Number(chosen);
    const ranked = [...marks].sort((a, b) => rank(b) - rank(a));
    const all = ranked.map((it) => ({ at: this.map.latLngToContainerPoint(this.place(it.location, near)), marks: [it], covered: [] }));
    const spots = gather(all.filter((it) => sight.contains(it.at)));
    const [sides, before] = [placeLabels(spots, size.x), this.drawn];
    this.drawn = new Map();
    spots.forEach(({ marks, covered }, index) => {
      const [{ id, location }] = marks;
      const place = this.place(location, near);
      const drawn = before.get(id) ?? this.add(place);
      before.delete(id);
      this.drawn.set(id, Object.assign(drawn, { marks, covered }));
      drawn.marker.setLatLng(place).setZIndexOffset(10000 * rank(marks[0]));
      dress(drawn.button, marks, covered.length, sides[index]);
    });
    before.forEach((it) => it.marker.remove());

    this.trails.clearLayers();
    for (const { location, raised_at } of marks) {
      if (!raised_at) continue;
      const [from, style] = [this.place(raised_at, near), { className: "trail", interactive: false }];
      L.polyline([from, this.place(location, near)], style).addTo(this.trails);
      L.circleMarker(from, { ...style, radius: 5 }).addTo(this.trails);
    }
  }

  /** @type {(place: L.LatLng) => Drawn} */
  add(place) {
    const button = Object.assign(document.createElement("button"), { innerHTML: FACE });
    const icon = L.divIcon({ html: button, className: "", iconSize: [2 * HALF, 2 * HALF] });
    /** @type {Drawn} */
    const drawn = { marker: L.marker(place, { icon, keyboard: false }), button, marks: [], covered: [] };
    drawn.marker.on("click", () => this.pick(drawn.marks, drawn.covered)).addTo(this.map);
    return drawn;
  }
}
