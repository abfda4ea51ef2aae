// Follows a campaign. All state comes from the server, so a reload loses nothing.
// Text from the campaign is only ever set as textContent.
"use strict";
const $ = (id) => document.getElementById(id);
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const SHADES = Array.from({ length: 64 }, (_, i) => {
  const at = (i / 64) * 4, [from, to] = VIRIDIS.slice(Math.floor(at));
  return `rgb(${from.map((value, c) => Math.round(value + (to[c] - value) * (at % 1)))})`;
});
const ANTENNAS = ["#d62728", "#ff7f0e", "#e377c2", "#8c564b", "#000000"];
const PATH_POSES = 12, MOST_WARNINGS = 8;
let rows = [], taken = 0, state = null, complaint = ""; // of a track, `rows` are only the latest

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function range(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low > high ? [0, 1] : low === high ? [low - 0.5, high + 0.5] : [low, high];
}

function padded([low, high]) {
  return [low - 0.04 * (high - low), high + 0.04 * (high - low)];
}

function ticks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 3));
  const step = power * [1, 2, 5, 10].find((n) => (high - low) / (n * power) <= 7);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(+(n * step).toPrecision(9));
  return found;
}

// Clears a canvas, draws its axes, and returns the functions from data to pixels.
// `room` is left free between the frame and the labels of x.
function axes(canvas, xs, ys, xLabel, yLabel, right, room = 0) {
  const pen = canvas.getContext("2d"), left = 120, top = 20, bottom = canvas.height - 100 - room;
  const x = (value) => left + ((value - xs[0]) / (xs[1] - xs[0])) * (right - left);
  const y = (value) => bottom - ((value - ys[0]) / (ys[1] - ys[0])) * (bottom - top);
  pen.reset();
  Object.assign(pen, { font: "25px system-ui, sans-serif", textBaseline: "middle" });
  pen.strokeStyle = "#999";
  pen.strokeRect(left, top, right - left, bottom - top);
  pen.textAlign = "right";
  for (const tick of ticks(ys)) pen.fillText(tick, left - 10, y(tick));
  pen.textAlign = "center";
  for (const tick of ticks(xs)) pen.fillText(tick, x(tick), bottom + room + 25);
  pen.fillText(xLabel, (left + right) / 2, bottom + room + 68);
  pen.rotate(-Math.PI / 2);
  pen.fillText(yLabel, -(top + bottom) / 2, 20);
  pen.resetTransform();
  return { pen, x, y };
}

// The median distance between a scan's first points, in mm.
function usualStep(scanned) {
  const places = scanned.slice(0, 200).map((row) => row.positions_mm[0]);
  const steps = places.slice(1).map(([x, y], i) => Math.hypot(x - places[i][0], y - places[i][1]));
  const sorted = steps.filter((step) => step > 0).sort((a, b) => a - b);
  return sorted[sorted.length >> 1] ?? Infinity;
}

// A scan along a line: each antenna's power as a curve.
function drawCurves(shown, user) {
  const [dx, dy] = state.line;
  const curves = (shown[0]?.positions_mm ?? []).map((_, antenna) => shown
    .map(({ positions_mm: { [antenna]: [px, py] }, power_db: levels }) =>
      [px * dx + py * dy, levels[antenna][user]])
    .sort((a, b) => a[0] - b[0]));
  const [xs, ys] = [0, 1].map((i) => padded(range(curves.flat().map((point) => point[i]))));
  const name = dy === 0 ? "x" : dx === 0 ? "y" : "along the line";
  const { pen, x, y } = axes($("map"), xs, ys, `${name} (mm)`, `power (${state.power_unit})`, 1100);
  curves.forEach((points, antenna) => {
    const colour = curves.length > 1 ? ANTENNAS[antenna % 5] : "#0072b2";
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 3, lineJoin: "round" });
    pen.beginPath();
    for (const [along, level] of points) pen.lineTo(x(along), y(level));
    pen.stroke();
    if (curves.length > 1) pen.fillText(`antenna ${antenna + 1}`, 1020, 45 + 30 * antenna);
  });
}

function drawMap(good) {
  const user = Math.max($("user").selectedIndex, 0), frequency = +$("frequency").value;
  const shown = good.filter((row) => row.frequency_hz === frequency);
  if (state.line) return drawCurves(shown, user);
  const { regions_mm: regions, keep_out_mm: keepOut } = state.geometry;
  const spans = [0, 2].map((i) => padded(range(regions.flatMap((box) => box.slice(i, i + 2)))));
  const half = Math.max(...spans.map(([low, high]) => high - low)) / 2; // same scale on both axes
  const [xs, ys] = spans.map(([low, high]) => [(low + high) / 2 - half, (low + high) / 2 + half]);
  const { pen, x, y } = axes($("map"), xs, ys, "x (mm)", "y (mm)", 1000);
  const box = ([x0, x1, y0, y1]) => [x(x0), y(y1), x(x1) - x(x0), y(y0) - y(y1)];
  pen.strokeStyle = "#ccc";
  for (const region of regions) pen.strokeRect(...box(region));

  let [low, high] = range(shown.flatMap((row) => row.power_db.map((users) => users[user])));
  low = Math.max(low, high - 30);
  const points = Math.max(state.planned || 0, shown.length) * regions.length;
  // Squares that overlap would hide the fades, as the strongest are drawn last.
  const step = state.is_run || state.estimated ? Infinity : x(usualStep(shown)) - x(0) + 1;
  const size = Math.max(Math.min(880 / Math.sqrt(points + 1), step, state.is_run ? 16 : 40), 3);
  const byShade = SHADES.map(() => []); // one change of colour per shade keeps drawing quick
  for (const row of shown) {
    row.positions_mm.forEach((point, antenna) => {
      const level = (row.power_db[antenna][user] - low) / (high - low);
      byShade[Math.round(63 * Math.max(level, 0))].push(point);
    });
  }
  byShade.forEach((places, shade) => {
    pen.fillStyle = SHADES[shade];
    for (const [px, py] of places) pen.fillRect(x(px) - size / 2, y(py) - size / 2, size, size);
    pen.fillRect(1015, 888 - shade * 13, 26, 14);
  });
  pen.fillStyle = "#0005";
  for (const rectangle of keepOut) pen.fillRect(...box(rectangle));
  Object.assign(pen, { fillStyle: "black", textAlign: "left" });
  pen.fillText(state.power_unit, 1015, 35);
  for (const tick of shown.length ? ticks([low, high]) : []) {
    pen.fillText(tick, 1048, 895 - ((tick - low) / (high - low)) * 819);
  }

  const poses = rows.filter((row) => row.planned).slice(-PATH_POSES).map((r) => r.positions_mm);
  (state.final_mm || rows.at(-1)?.positions_mm || []).forEach(([px, py], antenna) => {
    Object.assign(pen, { strokeStyle: ANTENNAS[antenna % 5], lineWidth: 2, textAlign: "center" });
    pen.beginPath();
    for (const pose of poses) pen.lineTo(x(pose[antenna][0]), y(pose[antenna][1]));
    pen.lineTo(x(px), y(py));
    pen.stroke();
    pen.beginPath();
    pen.arc(x(px), y(py), 19, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: "white", lineWidth: 5 });
    pen.fill();
    pen.stroke();
    pen.fillStyle = "black";
    pen.fillText(antenna + 1, x(px), y(py) + 2);
  });
}

function drawChart(planned) {
  const values = planned.map((row) => row.objective);
  const ys = padded(range(values.filter((value) => value !== null)));
  const xs = padded([0, Math.max(state.time_budget_s ? 0 : state.planned, values.length, 5)]);
  const { pen, x, y } = axes($("chart"), xs, ys, "measurements", state.objective, 1100);
  const size = values.length > 2000 ? 2 : 6, line = new Path2D();
  let best = -Infinity;
  Object.assign(pen, { fillStyle: "#999", strokeStyle: "#999", lineWidth: 1 });
  $("chart-note").hidden = !planned.some((row) => row.good && !row.detected);
  values.forEach((value, i) => {
    if (value === null) return;
    const square = [x(i + 1) - size / 2, y(value) - size / 2, size, size];
    if (!planned[i].detected) return pen.strokeRect(...square);
    pen.fillRect(...square);
    if (value <= best) return;
    if (best > -Infinity) line.lineTo(x(i + 1), y(best));
    line.lineTo(x(i + 1), y((best = value)));
  });
  line.lineTo(x(values.length), y(best));
  Object.assign(pen, { strokeStyle: "#0072b2", lineWidth: 4 });
  pen.stroke(line);
}

// From the recent pace on the wall clock, by whichever budget ends first. One pause does not count.
function timeLeft(planned) {
  const recent = planned.slice(-100);
  if (state.status !== "running" || recent.length < 3) return "";
  const gaps = recent.slice(1).map((row, i) => row.time_s - recent[i].time_s).sort((a, b) => a - b);
  const pace = gaps.slice(0, -1).reduce((a, b) => a + b) / (gaps.length - 1);
  const rigNow = recent.at(-1).rig_time_s, rigPace = (rigNow - recent[0].rig_time_s) / gaps.length;
  const byTime = state.time_budget_s ? (state.time_budget_s - rigNow) / rigPace : Infinity;
  const left = Math.max(pace * Math.min((state.planned ?? Infinity) - planned.length, byTime), 0);
  return `, about ${duration(left)} left`;
}

function duration(time) {
  const [unit, seconds] = time > 5400 ? ["h", 3600] : time > 90 ? ["min", 60] : ["s", 1];
  return `${(time / seconds).toFixed(unit === "h" ? 1 : 0)} ${unit}`;
}

function offer(select, values, label) {
  for (const value of values.slice(select.length)) select.add(new Option(label(value), value));
  select.hidden = select.length < 2;
}

function draw() {
  const planned = rows.filter((row) => row.planned), good = planned.filter((row) => row.good);
  offer($("user"), [...(good[0]?.power_db[0].keys() ?? [])], (user) => `user ${user + 1}`);
  offer($("frequency"), [...new Set(good.map((row) => row.frequency_hz))], (f) => `${f / 1e6} MHz`);
  const byTime = state.time_budget_s ? (rows.at(-1)?.rig_time_s ?? 0) / state.time_budget_s : 0;
  const done = Math.max(planned.length / (state.planned ?? Infinity), byTime);
  $("progress").value = state.status === "complete" ? 1 : done;
  if (timeline) {
    $("count").textContent = trackCount();
    drawMap(recentRows(good));
    return drawTimeline();
  }
  const most = state.estimated ? Infinity : state.planned ?? Infinity; // a scan may take rows again
  const count = Math.min(planned.length, most), about = state.estimated ? "about " : "";
  const over = state.estimated && (state.status === "complete" || count > state.planned);
  const total = state.planned && !over ? ` of ${about}${state.planned}` : "";
  $("count").textContent = `${count}${total} measurements${timeLeft(planned)}`;
  drawMap(good);
  drawChart(planned);
}

function showStatus(status) {
  Object.assign($("status"), { textContent: status, className: status });
  $("pause").disabled = status !== "running";
  $("continue").disabled = status !== "paused";
  $("stop").disabled = status !== "running" && status !== "paused";
  const flagged = timeline?.flagged ?? rows.filter((row) => !row.good).length;
  const told = state?.warnings ?? [], earlier = Math.max(told.length - MOST_WARNINGS, 0);
  const warnings = [complaint, earlier && `${earlier} earlier warning(s)`, ...told.slice(earlier)];
  warnings.push(flagged && `${flagged} flagged`);
  $("warnings").replaceChildren(...warnings.filter(Boolean).map((text) => element("li", text)));
}

function showSummary(lines) {
  $("summary").replaceChildren();
  for (const [label, text] of lines) {
    $("summary").insertRow().append(element("th", label), element("td", text));
  }
}

async function ask(path, options) {
  const response = await fetch(path, options);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

async function follow() {
  let wait = 400;
  try {
    const news = await (await ask(`news?${taken}`)).json();
    if (state && news.created_s !== state.created_s) return location.reload();
    const changed = news.status !== state?.status;
    if (state && !news.rows.length) news.objective = state.objective;
    if (news.first) news.line = state?.line;
    const flagged = news.late.length !== state?.late.length;
    rows = (news.first === taken ? rows : []).concat(news.rows).slice(-(news.recent_rows ?? 0));
    [state, taken] = [news, news.first + news.rows.length];
    for (const index of news.late) {
      Object.assign(rows[index - taken + rows.length] ?? {}, { good: false, objective: null });
    }
    document.title = $("title").textContent = state.title;
    const stale = changed || flagged || news.rows.length > 0;
    if (state.recent_s ? await followTrack(stale) : stale) draw();
    showStatus(state.status);
    if (changed && !timeline) {
      showSummary(state.status === "running" ? [] : await (await ask("summary")).json());
    }
    // At once while a track's log is still being read, and less often as it grows long.
    if (timeline) wait = timeline.read < 1 ? 0 : wait + taken / 500;
  } catch (error) {
    showStatus(error instanceof TypeError ? "no connection" : error.message);
  }
  setTimeout(follow, wait);
}

for (const order of ["pause", "continue", "stop"]) {
  $(order).onclick = () =>
    ask(order, { method: "POST", headers: { "X-Token": state.token } }).then(
      () => (complaint = ""),
      (error) => (complaint = `Could not ${order}: ${error.message}`),
    );
}
$("user").onchange = $("frequency").onchange = draw;
follow();
