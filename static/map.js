// @ts-check
// Draws the map with Leaflet, for frontend/src/atlas.rs. The console decides what is on it.

import { drawGrid } from "./map-grid.js";
import { Markers } from "./map-markers.js";

/**
 * @typedef {{latitude: number, longitude: number}} Place
 *
 * @typedef {object} Mark How one user is drawn.
 * @property {string} id
 * @property {string} name
 * @property {Place} location
 * @property {string} age As it is shown.
 * @property {boolean} old Reports are overdue.
 * @property {string} tone Their availability, as the style sheet names it.
 * @property {string} state Their distress or else their availability, in words.
 * @property {[string, string] | null} distress Its level in the style sheet, and its icon's outline.
 * @property {Place | null} raised_at Where their alert was raised, if they have moved since.
 * @property {boolean} chosen
 *
 * @typedef {{tiles: string | null, max_zoom: number}} Settings
 * @typedef {(news: {picked: string[]} | {tiles: boolean}) => void} Listener
 * @typedef {{all: true} | {id: string} | null} Following Who is kept in sight.
 */

/** The closest zoom, at which the steps of a reported coordinate are some pixels long. */
const CLOSEST = 19;
/** The closest zoom that the map takes by itself: some streets. */
const STREETS = 16;

/** @type {{centre: L.LatLngExpression, zoom: number, following: Following}} How it was left. */
let left = { centre: [20, 0], zoom: 2, following: { all: true } };

/** @type {Promise<unknown> | undefined} */
let library;

/** @type {(element: HTMLElement) => Promise<unknown>} */
const load = (element) =>
  new Promise((resolve, reject) => {
    element.onload = resolve;
    element.onerror = (error) => {
      element.remove();
      library = undefined;
      reject(error);
    };
    // Ahead of our style sheets, which override Leaflet's.
    document.head.prepend(element);
  });

/** @type {(element: HTMLElement, settings: string, listener: Listener) => Promise<Atlas>} */
export async function open(element, settings, listener) {
  await (library ??= Promise.all([
    load(Object.assign(document.createElement("link"), { rel: "stylesheet", href: "/leaflet.css" })),
    load(Object.assign(document.createElement("script"), { src: "/leaflet.js" })),
  ]));
  return new Atlas(element, JSON.parse(settings), listener);
}

class Atlas {
  /** @type {Mark[]} */
  marks = [];
  /** @type {Following} */
  following = left.following;

  /**
   * @param {HTMLElement} element
   * @param {Settings} settings
   * @param {Listener} listener
   */
  constructor(element, settings, listener) {
    // Leaflet also zooms out on 6, which here selects a call.
    /** @type {any} */ (L.Map).Keyboard.prototype.keyCodes.zoomOut = [189, 109, 173];
    this.listener = listener;
    this.map = L.map(element, {
      attributionControl: false,
      zoomControl: false,
      zoomAnimation: false,
      fadeAnimation: false,
      trackResize: false,
      worldCopyJump: true,
      minZoom: 1,
      maxZoom: CLOSEST,
    }).setView(left.centre, left.zoom);
    L.control.scale({ maxWidth: 120 }).addTo(this.map);
    if (settings.tiles) this.addTiles(settings.tiles, settings.max_zoom);

    // It lies under the tiles, so it shows wherever they fail.
    this.grid = L.DomUtil.create("canvas", "grid", element);
    this.markers = new Markers(this.map, (marks, covered) => this.pick(marks, covered));
    this.map.on("move", () => drawGrid(this.grid, this.map));
    this.map.on("moveend", () => this.markers.draw(this.marks));
    this.map.on("click", () => listener({ picked: [] }));
    this.map.on("dragstart dblclick boxzoomstart", () => (this.following = null));
    this.closing = new AbortController();
    /** @type {(event: Event) => void} */
    const takeOver = (event) => {
      if (!(event instanceof KeyboardEvent) || /^(Arrow|[-+=]$)/.test(event.key)) this.following = null;
    };
    for (const type of ["wheel", "keydown", "touchmove"]) {
      element.addEventListener(type, takeOver, { passive: true, signal: this.closing.signal });
    }
    this.observer = new ResizeObserver(() => {
      this.map.invalidateSize();
      drawGrid(this.grid, this.map);
      this.keepInSight(true);
    });
    this.observer.observe(element);
  }

  /** @type {(address: string, maxNativeZoom: number) => void} */
  addTiles(address, maxNativeZoom) {
    // Public tile servers refuse a request that does not say which site it is for.
    const layer = L.tileLayer(address, { maxNativeZoom, maxZoom: CLOSEST, referrerPolicy: "origin" });
    let loaded = false;
    layer.on("loading", () => (loaded = false));
    layer.on("tileload", () => (loaded = true));
    layer.on("load", () => this.listener({ tiles: loaded }));
    layer.addTo(this.map);
  }

  /** @type {(marks: string) => void} */
  draw(marks) {
    const before = this.marks.length;
    this.marks = JSON.parse(marks);
    this.keepInSight(before !== this.marks.length);
    this.markers.draw(this.marks);
  }

  /** @type {(id?: string) => void} */
  follow(id) {
    this.following = id ? { id } : { all: true };
    const mark = this.marks.find((it) => it.id === id);
    if (!mark) return this.keepInSight(true);
    this.map.setView(this.markers.place(mark.location), Math.max(this.map.getZoom(), STREETS), { animate: false });
    // Out of the search field, where the keys of the emergency queue would only type.
    this.map.getContainer().focus();
  }

  /** @type {(levels: number) => void} */
  zoom(levels) {
    if (this.following && "all" in this.following) this.following = null;
    this.map.setZoom(this.map.getZoom() + levels);
  }

  /** @type {() => void} */
  close() {
    left = { centre: this.map.getCenter(), zoom: this.map.getZoom(), following: this.following };
    this.closing.abort();
    this.observer.disconnect();
    this.grid.remove();
    this.map.remove();
  }

  /**
   * Moves the map if someone who is followed nears its edge. `afresh` fits it to everyone anyway.
   * @type {(afresh: boolean) => void}
   */
  keepInSight(afresh) {
    const { following, map } = this;
    const followed = this.marks.filter((it) => following && ("all" in following || it.id === following.id));
    if (!following || !followed.length) return;
    const bounds = this.boundsOf(followed);
    const inSight = map.getBounds().pad(-0.03).contains(bounds);
    if ("all" in following && (afresh || !inSight)) this.fit(bounds, STREETS);
    else if (!inSight) map.panTo(bounds.getCenter(), { animate: false });
  }

  /** @type {(marks: Mark[]) => L.LatLngBounds} */
  boundsOf(marks) {
    return L.latLngBounds(marks.map((it) => this.markers.place(it.location, marks[0].location.longitude)));
  }

  /** @type {(bounds: L.LatLngBounds, maxZoom: number) => void} */
  fit(bounds, maxZoom) {
    // The search and the buttons lie along the top.
    const { x, y } = this.map.getSize().multiplyBy(0.06);
    this.map.fitBounds(bounds, { paddingTopLeft: [x, y + 40], paddingBottomRight: [x, y + 10], maxZoom, animate: false });
  }

  /**
   * A marker was clicked. The map zooms in on a crowd, and the console lists one that stays a crowd.
   * @type {(marks: Mark[], covered: Mark[]) => void}
   */
  pick(marks, covered) {
    if (marks.length > 1) {
      this.following = null;
      this.fit(this.boundsOf(marks), CLOSEST);
      if (this.map.getZoom() < CLOSEST) return;
    }
    this.listener({ picked: [...marks, ...covered].map((it) => it.id) });
  }
}
