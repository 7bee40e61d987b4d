// The server renders every part of the page. This posts the forms, and asks for the parts again.

import { applyDragChoice, drawFromSource, drawInline, forgetZoom, showWhole } from "./figures.js";
import { ask, failure, inTurn, query } from "./server.js";

const dialog = document.getElementById("dialog");
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const remembered = new Map();
let ended = Number(document.body.dataset.ended);
let posting = Promise.resolve();

// Replaces an element's content. What is unfolded, scrolled, focused or half typed stays so, and trends stay until
// they are drawn anew.
async function fill(element, html) {
  const unfolded = all("details[id][open]", element).map(({ id }) => id);
  const scrolled = all(".matrix-frame", element).map(({ scrollLeft, scrollTop }) => [scrollLeft, scrollTop])[0];
  const focus = element.contains(document.activeElement) && document.activeElement.getAttribute("aria-label");
  const typed = all("form[id] [data-unsent]", element);
  const kept = all("[data-source], [data-part]", element).filter((each) => each.dataset.source || each.id === "judgement");
  const { scrollY } = window;
  const drawn = all(".figure:not([data-source])", element);
  element.style.minHeight = `${element.offsetHeight}px`;
  element.innerHTML = html;
  drawn.forEach((each) => Plotly.purge(each));
  for (const each of kept) document.getElementById(each.id)?.replaceWith(each);
  for (const id of unfolded) document.getElementById(id)?.setAttribute("open", "");
  for (const { form, name, value, checked } of typed) {
    const twin = document.getElementById(form.getAttribute("id"))?.elements.namedItem(name);
    if (twin) Object.assign(twin, { value, checked }).dataset.unsent = "";
  }
  for (const box of all("[data-remember]", element)) box.checked ||= remembered.get(box.name) === box.value;
  for (const slider of all("[data-logarithm-of]", element)) slider.value = Math.log10(slider.form.elements.speed.value);
  all("[aria-label]", element).find((each) => focus && each.getAttribute("aria-label") === focus)?.focus({ preventScroll: true });
  if (scrolled) element.querySelector(".matrix-frame")?.scrollTo(...scrolled);
  all("[data-part]", element).forEach(load);
  await Promise.all(all(".figure", element).map((each) => (each.dataset.source ? drawFromSource : drawInline)(each)));
  element.style.minHeight = "";
  if (element !== dialog && window.scrollY < scrollY) window.scrollTo(0, scrollY);
}

function load(element) {
  return inTurn(element, async () => {
    try {
      await fill(element, await (await ask(`/part/${element.dataset.part}?${query(element)}`)).text());
    } catch (error) {
      element.replaceChildren(failure(error));
      if (element.id === "judgement") markAsked(error.message);
    }
  });
}

// Some of the reader's questions arise only once the tags have their roles. Its messages name their flags.
function markAsked(message) {
  for (const field of all("#options [name]").filter(({ name }) => message.includes(`--${name.replaceAll("_", "-")}`))) {
    field.closest("label").classList.add("asked");
    field.closest("details").open = true;
  }
}

const refresh = (names = "study view") => names.split(" ").forEach((id) => all(`#${id}`).forEach(load));

// Posts are sent in order. A refusal is shown in the form that caused it, which keeps what was typed.
function post(form, address, body) {
  form.ariaBusy = "true";
  posting = posting.then(async () => {
    try {
      await ask(address, { method: "POST", body });
      form.querySelector(".error").textContent = "";
      if (address === "/open") forgetZoom();
      for (const each of all("[data-unsent]", form)) delete each.dataset.unsent;
      dialog.close();
      await watch();
      refresh(form.dataset.refresh);
    } catch (error) {
      form.querySelector(".error").textContent = error.message;
    }
    form.ariaBusy = "false";
  });
}

async function watch() {
  const { job, ended: now } = await (await ask("/job")).json();
  document.getElementById("running").textContent = job ? `The ${job.kind} is running…` : "";
  for (const each of all("[data-job]")) {
    each.hidden = each.dataset.job !== job?.kind;
    if (each.hidden) continue;
    each.querySelector("span").textContent = job.doing;
    if (job.total) each.querySelector("progress").value = job.done / job.total;
  }
  if (now !== ended) refresh();
  ended = now;
}

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const { target: form, submitter } = event;
  if (form.dataset.confirm && !confirm(form.dataset.confirm)) return;
  post(form, submitter?.getAttribute("formaction") ?? form.getAttribute("action"), new FormData(form, submitter));
});

document.addEventListener("change", ({ target }) => {
  const { dataset } = target;
  if ("remember" in dataset) remembered.set(target.name, target.value);
  if (target.name === "drag") applyDragChoice();
  if (target.name === "span") showWhole();
  if ("submit" in dataset || "logarithmOf" in dataset) target.form.requestSubmit();
  if ("span" in dataset) all(".pair svg").forEach((each) => each.setAttribute("viewBox", `0 0 ${target.value} 100`));
  if (dataset.reload) refresh(dataset.reload);
  if (dataset.series) all(`.pairs .s${dataset.series}`).forEach((each) => each.classList.toggle("off", !target.checked));
});

document.addEventListener("input", ({ target }) => {
  if (target.name && target.type !== "file") target.dataset.unsent = "";
  if (target.dataset.logarithmOf) target.form.elements.speed.value = Number((10 ** target.value).toPrecision(2));
  if (target.name === "speed" && target.value > 0) target.form.querySelector("[data-logarithm-of]").value = Math.log10(target.value);
});

document.addEventListener("click", async ({ target }) => {
  if (target.closest("[data-whole]")) showWhole();
  if (target.closest("[data-close]")) dialog.close();
  const address = target.closest("[data-dialog]")?.dataset.dialog;
  if (!address) return;
  const html = await ask(address).then((response) => response.text(), (error) => failure(error).outerHTML);
  dialog.showModal();
  await fill(dialog, html);
});

document.addEventListener("dragged", ({ detail }) => post(document.getElementById("range"), "/range", new URLSearchParams(detail)));
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  event.preventDefault();
  const form = document.getElementById("open");
  if (!form || !event.dataTransfer.files.length) return;
  form.elements.dropped.files = event.dataTransfer.files;
  form.requestSubmit();
});

async function repeat(work, milliseconds) {
  await work().catch((error) => (document.getElementById("running").textContent = error.message));
  setTimeout(repeat, milliseconds, work, milliseconds);
}

refresh();
repeat(watch, 400);
repeat(() => Promise.all(all("[data-live]").map((each) => (each.dataset.source ? drawFromSource : load)(each))), 1000);
