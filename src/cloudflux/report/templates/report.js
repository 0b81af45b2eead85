"use strict";
// Sorts the tables of sites and draws their series. Names are only ever set as text.

const SPARK_POINTS = 120;
const MS_PER_MINUTE = 60000;
const MS_PER_DAY = 864e5;
const DAYS_PER_MONTH = 30.4;
const MAX_STEPS_BRIDGED = 1.6; // a longer time between two values is a gap

function addElement(parent, tag, attributes = {}, text = "") {
  const isSvg = tag === "svg" || tag === "path";
  const node = isSvg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// Unpacks what TowerFigures.site_series packed.
function pointsOf(data, site) {
  const [steps, ...columns] = data.sites[site];
  let minutes = 0;
  return steps.map((step, row) => {
    const [observed, estimate, lower, upper] = columns.map((column) =>
      column[row] === null ? NaN : column[row] * data.unit);
    minutes += step;
    return { time: minutes * MS_PER_MINUTE, observed, estimate, lower, upper };
  });
}

// `position` is in percent. `constantMargin` gives a range to values that are all the same.
function scaleOf(values, constantMargin) {
  const finite = values.filter(Number.isFinite);
  const low = finite.reduce((a, b) => Math.min(a, b));
  const high = finite.reduce((a, b) => Math.max(a, b));
  const margin = (high - low) / 30 || constantMargin;
  const position = (value) => (100 * (value - low + margin)) / (high - low + 2 * margin);
  return { low, high, position };
}

// Stretches with no gap, so that no line bridges missing steps.
function runsOf(points, key) {
  const gaps = points.slice(1).map((point, row) => point.time - points[row].time);
  const medianStep = gaps.sort((a, b) => a - b)[gaps.length >> 1];
  const runs = [];
  let last = -Infinity;
  for (const point of points.filter((candidate) => Number.isFinite(candidate[key]))) {
    if (!(point.time - last <= MAX_STEPS_BRIDGED * medianStep)) runs.push([]);
    runs.at(-1).push(point);
    last = point.time;
  }
  return runs;
}

function draw(parent, points, keys, isJoined) {
  const x = scaleOf(points.map((point) => point.time), MS_PER_DAY);
  const y = scaleOf(points.flatMap((point) => keys.map((key) => point[key])), 1);
  const svg = addElement(parent, "svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" });
  const at = (key) => (point) =>
    `${x.position(point.time).toFixed(2)} ${(100 - y.position(point[key])).toFixed(1)}`;
  const runs = (key) =>
    isJoined ? runsOf(points, key) : runsOf(points, key).flat().map((point) => [point]);
  const path = (kind, parts) => addElement(svg, "path", { class: kind, d: parts.join("") });
  const outline = (run) =>
    `M${run.map(at("upper")).join("L")}L${run.map(at("lower")).reverse().join("L")}Z`;
  const dots = (stretches, key) => stretches.flat().map((point) => `M${at(key)(point)}h0`);
  const isOnePoint = (run) => run.length === 1;
  if (keys.includes("lower")) {
    path("band", runs("lower").map(outline));
    path("whiskers", runs("lower").filter(isOnePoint).map(outline));
  }
  path("estimate", runs("estimate").map((run) => `M${run.map(at("estimate")).join("L")}`));
  path("estimates", dots(runs("estimate").filter(isOnePoint), "estimate"));
  path("observed", dots(runs("observed"), "observed"));
  return { x, y };
}

function roundValues({ low, high }) {
  if (high === low) return [low];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].find((multiple) => multiple * power * 5 >= high - low) * power;
  const values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(n * step);
  return values;
}

function dateTicks({ low, high }) {
  const days = (high - low) / MS_PER_DAY;
  const strides = [1, 2, 3, 6, 12, 24, 60, 120, 600];
  const months = strides.find((stride) => stride * DAYS_PER_MONTH * 5 >= days);
  const tick = (time, length) => [time, new Date(time).toISOString().slice(0, length)];
  if (days < 62) return [...new Set([low, high])].map((time) => tick(time, 10));
  const ticks = [];
  let month = Math.floor((new Date(low).getUTCFullYear() * 12) / months) * months;
  for (let time; (time = Date.UTC(Math.floor(month / 12), month % 12)) <= high; month += months) {
    if (time >= low) ticks.push(tick(time, months < 12 ? 7 : 4));
  }
  return ticks;
}

function showSite(section, data, site) {
  for (const node of section.querySelectorAll("[data-site]")) {
    node.classList.toggle("chosen", node.dataset.site === site);
  }
  const figure = section.querySelector(".series");
  const points = pointsOf(data, site);
  figure.replaceChildren();
  figure.style.setProperty("--dot", points.length > 400 ? 2 : 5);
  const caption = addElement(figure, "figcaption");
  addElement(caption, "b", {}, section.querySelector("tr.chosen th").textContent);
  if (data.every > 1) caption.append(` One value in ${data.every}; predictions.csv has them all.`);
  const plot = addElement(figure, "div", { class: "plot labelled" });
  const { x, y } = draw(plot, points, ["observed", "estimate", "lower", "upper"], data.isJoined);
  for (const value of roundValues(y)) {
    const label = String(+value.toPrecision(6)).replace("-", "−");
    addElement(plot, "span", { class: "y", style: `bottom:${y.position(value)}%` }, label);
  }
  for (const [time, label] of dateTicks(x)) {
    addElement(plot, "span", { class: "x", style: `left:${x.position(time)}%` }, label);
  }
  addElement(plot, "span", { class: "y-label" }, data.units);
  const legend = addElement(figure, "div", { class: "legend" });
  const entries = [
    ["tower", "#1b2530"],
    [data.name, "#0072b2"],
    ["90 % prediction interval", "#0072b244"],
  ];
  for (const [label, colour] of entries) {
    const entry = addElement(legend, "span");
    addElement(entry, "i", { style: `background:${colour}` });
    entry.append(label);
  }
  return figure;
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const cell of heading.parentNode.cells) cell.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const value = (row) => parseFloat(text(row).replace("−", "-").replaceAll(",", ""));
  const isText = body.rows[0].cells[heading.cellIndex].matches("th, [data-text]");
  const order = (a, b) => isText ? text(a).localeCompare(text(b)) : value(a) - value(b);
  const isBlank = (row) => text(row) === "–";
  const rows = [...body.rows].sort((a, b) => isBlank(a) - isBlank(b) || sign * order(a, b) || 0);
  for (const row of rows) body.append(row);
}

for (const section of document.querySelectorAll(".sites")) {
  const data = JSON.parse(section.querySelector("script").textContent);
  data.isJoined = section.dataset.step !== "instant";
  for (const row of section.querySelectorAll("tr[data-site]")) {
    const points = pointsOf(data, row.dataset.site);
    const every = Math.ceil(points.length / SPARK_POINTS);
    const thinned = points.filter((_, number) => number % every === 0);
    draw(row.querySelector(".spark"), thinned, ["observed", "estimate"], data.isJoined);
  }
  showSite(section, data, "0");
  section.addEventListener("click", ({ target }) => {
    const site = target.closest("[data-site]")?.dataset.site;
    const heading = target.closest("thead th:has(button)");
    if (site) showSite(section, data, site).scrollIntoView({ block: "nearest" });
    if (heading) sortBy(heading);
  });
}
