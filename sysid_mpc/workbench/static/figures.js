// Plotly figures. One with a data-source asks again for the part in view whenever it is panned or zoomed.

import { ask, failure, inTurn, query } from "./server.js";

const CONFIG = { displayModeBar: false, responsive: true, showTips: false, doubleClick: "reset" };
const windows = new Map();

function seconds({ origin, unit }, x) {
  if (!origin) return x * unit;
  const whole = x + "0000-01-01 00:00:00".slice(x.length);
  return (Date.parse(`${whole.replace(" ", "T").slice(0, 23)}Z`) - Date.parse(`${origin}Z`)) / 1000;
}

const dragChoice = () => document.querySelector('[name="drag"]:checked')?.value ?? "zoom";
const dragMode = () => (["zoom", "pan"].includes(dragChoice()) ? dragChoice() : "select");

export function drawInline(element) {
  const { data, layout } = JSON.parse(element.textContent);
  element.replaceChildren();
  return Plotly.newPlot(element, data, layout, CONFIG);
}

export function drawFromSource(element) {
  return inTurn(element, async () => {
    const parameters = query(element);
    const view = windows.get(element.id);
    view?.forEach((value, k) => parameters.set(["from", "to"][k], value));
    try {
      const figure = await (await ask(`${element.dataset.source}?${parameters}`)).json();
      if (element.next || element.held || !element.isConnected) return;
      element.querySelector(".error")?.remove();
      const first = !element.figure;
      element.figure = figure;
      const layout = { ...figure.layout, dragmode: dragMode(), selectdirection: "h", selections: [] };
      await Plotly.react(element, figure.data, layout, { ...CONFIG, doubleClick: false });
      if (first) listen(element);
    } catch (error) {
      element.querySelector(".error")?.remove();
      element.prepend(failure(error));
    }
  });
}

function listen(element) {
  element.on("plotly_relayout", (change) => {
    if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
    const view = element.layout.xaxis.range.map((x) => seconds(element.figure, x));
    everyFigure((each) => windows.set(each.id, view));
  });
  element.on("plotly_doubleclick", showWhole);
  element.on("plotly_selected", (selection) => {
    if (!selection?.range) return;
    const [from, to] = selection.range.x.map((x) => seconds(element.figure, x));
    element.dispatchEvent(new CustomEvent("dragged", { bubbles: true, detail: { from, to, use: dragChoice() } }));
  });
  // A redraw would break off a drag.
  element.addEventListener("pointerdown", () => {
    element.held = true;
    window.addEventListener("pointerup", () => (element.held = false), { once: true, capture: true });
  });
}

function everyFigure(change) {
  for (const element of document.querySelectorAll("[data-source]")) {
    change(element);
    drawFromSource(element);
  }
}

export const showWhole = () => everyFigure(() => windows.clear());
export const forgetZoom = () => windows.clear();

export function applyDragChoice() {
  const element = document.querySelector("[data-draggable]");
  if (element?.figure) Plotly.relayout(element, { dragmode: dragMode() });
}
