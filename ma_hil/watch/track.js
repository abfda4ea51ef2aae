// A track: its rate, moves and changes against rig time. The server sums the rows up in intervals,
// so a day costs no more than a minute.
"use strict";
const EVENTS = [["changes", "#bb5566", [12, 8]], ["passed", "#997700", [3, 7]]];
const MOST_LINES = 30; // more events would hide the rate, and are only ticks below it
let timeline = null;

function drawTimeline() {
  const { edges_s: edges, mean, lowest, highest, moving } = timeline;
  const span = edges.at(-1) - edges[0], canvas = $("chart");
  const [unit, seconds] = span > 14400 ? ["h", 3600] : span > 500 ? ["min", 60] : ["s", 1];
  const lanes = EVENTS.length + moving.length, high = Math.min(32, 400 / lanes);
  canvas.height = 520 + lanes * high;
  const xs = [edges[0] / seconds, edges.at(-1) / seconds], room = lanes * high + 12;
  const ys = padded(range([...lowest, ...highest].filter((value) => value !== null)));
  const labels = [`rig time (${unit})`, "sum rate (bit/s/Hz)"];
  const { pen, x: across, y } = axes(canvas, xs, ys, ...labels, 1080, room);
  const x = (time) => across(time / seconds), width = x(edges[1]) - x(edges[0]);
  const floor = (lane) => y(ys[0]) + 8 + (lane + 1) * high, line = new Path2D();
  const bar = (i, top, bottom) => { // on whole pixels, or the seams would show
    const [left, right] = [edges[i], edges[i + 1]].map((time) => Math.round(x(time)));
    pen.fillRect(left, top, right - left, bottom - top);
  };
  pen.fillStyle = "#ddd";
  mean.forEach((value, i) => {
    if (value === null) return;
    bar(i, y(highest[i]), y(lowest[i]));
    line[mean[i - 1] == null ? "moveTo" : "lineTo"](x(edges[i]) + width / 2, y(value));
  });
  Object.assign(pen, { strokeStyle: "#0072b2", lineWidth: 3, lineJoin: "round" });
  pen.stroke(line);
  Object.assign(pen, { textAlign: "right", font: `${Math.min(high, 21)}px system-ui, sans-serif` });
  const name = (lane, text, colour) => {
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour });
    pen.fillText(text, 112, floor(lane) - 0.4 * high);
  };
  EVENTS.forEach(([kind, colour, dashes], lane) => {
    name(lane, kind, colour);
    const times = timeline[`${kind}_s`].filter((time) => time >= edges[0]);
    const few = times.length <= MOST_LINES, thick = few ? 4 : 0.7;
    pen.setLineDash(dashes);
    pen.beginPath();
    for (const time of times) {
      pen.fillRect(x(time) - thick / 2, floor(lane), thick, -0.8 * high);
      pen.moveTo(x(time), y(ys[0]));
      if (few) pen.lineTo(x(time), y(ys[1]));
    }
    pen.stroke();
  });
  moving.forEach((shares, antenna) => {
    const lane = EVENTS.length + antenna, bottom = floor(lane);
    name(lane, `antenna ${antenna + 1}`, ANTENNAS[antenna % 5]);
    shares.forEach((share, i) => {
      pen.globalAlpha = 0.2; // pale if it moved at all, and solid for the share of the time
      if (share) bar(i, bottom - 0.8 * high, bottom);
      pen.globalAlpha = 1;
      bar(i, bottom - 0.8 * high * share, bottom);
    });
  });
}

// Samples from before the last change, or from long ago, are of another room.
function recentRows(good) {
  const now = good.at(-1)?.rig_time_s ?? 0;
  const since = Math.min(Math.max(now - state.recent_s, timeline?.changed_s ?? 0), now);
  const recent = good.filter((row) => row.rig_time_s >= since);
  const lasted = Math.ceil(now - recent[0]?.rig_time_s) || 1;
  $("map-title").textContent = recent.length ? `Samples of the last ${lasted} s` : "Map";
  return recent;
}

function trackCount() {
  const now = rows.at(-1)?.rig_time_s ?? 0, whole = state.time_budget_s;
  const left = whole ? `, ${duration(Math.max(whole - now, 0))} left` : ", until it is stopped";
  const reading = timeline?.read < 1 ? `; reading the log: ${Math.floor(100 * timeline.read)}%` : "";
  return `${taken} rows in the log${state.status === "running" ? left : ""}${reading}`;
}

async function followTrack(stale) {
  $("chart-title").textContent = "Rate, moves and changes";
  $("window").hidden = false;
  const last = $("window").value;
  if (!stale && timeline?.read === 1 && timeline.last === last) return false;
  timeline = { ...(await (await ask(`timeline?${last}`)).json()), last };
  showSummary(timeline.lines);
  return true;
}
